"""What the statistics of clicks and of landmarks share: one table of points on several images."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fusion.agreement.assessment import Assessment, Request
from fusion.agreement.odd_raters import odd_rater_remarks
from fusion.agreement.pair_means import (
    ONE_IMAGE,
    ListedPairs,
    with_means,
    with_means_over_images,
    worst_images,
)
from fusion.core.running import Context
from fusion.core.statistic import AgreementFigure


def pairs_in_groups(group: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the positions of every pair of equal values in a sorted array, the earlier first.

    They come in batches: first the neighbours, then those that are two apart, and so on.
    """
    first = np.arange(len(group))
    for step in range(1, len(group)):
        first = first[first + step < len(group)]
        first = first[group[first] == group[first + step]]
        if not len(first):
            break
        yield first, first + step


def figures_of_images(
    statistic: str,
    rows_by_image: Mapping[str, list[AgreementFigure]],
    why_no_rows: str,
    context: Context,
) -> list[AgreementFigure]:
    """Add each image's means to its rows, and the means over the images if there are several."""
    figures = []
    for image, rows in rows_by_image.items():
        figures += with_means(statistic, rows, why_no_rows, image)
    if len(rows_by_image) == 1:
        return [replace(figure, image=None) for figure in figures]
    return with_means_over_images(figures, context)


def described(
    assessment: Assessment, statistic: str, n_images: int, request: Request
) -> Assessment:
    """Add what a reader should know to the figures of points, and keep only the listed pairs."""
    assessment.leading = (statistic,)
    assessment.pair_statistic = statistic
    if request.is_case_of_study:
        return assessment

    figures = assessment.figures
    of_images = [f for f in figures if f.statistic == statistic and (f.image or n_images == 1)]
    pairs = ListedPairs(of_images)
    assessment.figures = pairs.keep(figures)
    assessment.remarks += [*odd_rater_remarks(figures, statistic), *pairs.remarks]
    if n_images == 1:
        assessment.remarks.append(ONE_IMAGE)
    assessment.disagreements = worst_images(figures, statistic)
    return assessment
