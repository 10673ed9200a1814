"""Average the figures of pairs of raters on images: over pairs, over labels and over images."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np

from fusion.agreement.over_images import over_images
from fusion.agreement.pairs import listed_pairs
from fusion.agreement.presenting import with_interval
from fusion.core.running import Context
from fusion.core.statistic import AgreementFigure
from fusion.core.text import natural_key
from fusion.report.presenter import ShownTable

ONE_RATER = "the image has only one rater"
ONE_IMAGE = "There are no intervals, because those need several images."
#: For these statistics a higher value is worse agreement. For any other it is taken to be better.
DISTANCES = frozenset({"hausdorff-95", "landmark-error"})

_NO_DEFINED_PART = "none of the figures that it is the mean of is defined"
# In a crowd, a pair is listed only if it shares this many images, so that it has an interval of
# some use.
_FEWEST_SHARED_IMAGES = 3
_MOST_WORST_ROWS = 20


def mean_figure(figures: Sequence[AgreementFigure], **about: Any) -> AgreementFigure:
    """Return the weighted mean of the defined figures, which has the sum of their weights.

    Args:
        figures: One or more figures of one statistic.
        **about: The mean's `image`, `label`, `rater` and `other`.
    """
    statistic = figures[0].statistic
    total = weight = 0.0
    for figure in figures:
        if figure.value is not None:
            total += figure.weight * figure.value
            weight += figure.weight
    if weight:
        return AgreementFigure(statistic, total / weight, weight=weight, **about)
    reasons = {figure.reason for figure in figures}
    reason = reasons.pop() if len(reasons) == 1 else _NO_DEFINED_PART
    return AgreementFigure(statistic, None, reason=reason, **about)


def with_means(
    statistic: str, rows: Sequence[AgreementFigure], why_no_rows: str, image: str | None = None
) -> list[AgreementFigure]:
    """Return one image's rows, after their means: overall, for each label and for each pair.

    A rater's agreement with their own repeats counts only in the mean for that rater.

    Args:
        statistic: The statistic's name.
        rows: Its figure for each pair or, if there are labels, for each label and pair.
        why_no_rows: The reason for an overall figure that has no rows to be the mean of.
        image: The image that the rows are about.
    """
    between_raters = [row for row in rows if row.rater != row.other]
    if between_raters:
        means = [mean_figure(between_raters, image=image)]
    else:
        means = [AgreementFigure(statistic, None, image=image, reason=why_no_rows)]

    by_label = defaultdict(list)
    by_pair = defaultdict(list)
    for row in rows:
        if row.label is not None:
            by_pair[row.rater, row.other].append(row)
            if row.rater != row.other:
                by_label[row.label].append(row)
    for label, of_label in by_label.items():
        means.append(mean_figure(of_label, image=image, label=label))
    for (rater, other), of_pair in by_pair.items():
        means.append(mean_figure(of_pair, image=image, rater=rater, other=other))
    return [*means, *rows]


def means_over_labels(rows: Iterable[AgreementFigure]) -> list[AgreementFigure]:
    """Average one image's figures over their labels, for each statistic and pair."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.statistic, row.rater, row.other].append(row)
    return [
        mean_figure(group, rater=rater, other=other) for (_, rater, other), group in groups.items()
    ]


class ListedPairs:
    """The pairs whose figures are listed: all that share an image or, in a crowd, only some.

    Attributes:
        remarks: A sentence on which pairs are left out, if any are.
    """

    def __init__(self, figures: Iterable[AgreementFigure]) -> None:
        """Choose the pairs, from the figures of each image. One image alone may have no name."""
        looks = {
            (figure.image or "", name)
            for figure in figures
            for name in (figure.rater, figure.other)
            if name is not None
        }
        self.remarks: list[str] = []
        self._pairs: set[tuple[str, str]] = set()
        if not looks:
            return
        images, image = np.unique([name for name, _ in looks], return_inverse=True)
        raters, rater = np.unique([name for _, name in looks], return_inverse=True)
        fewest = min(_FEWEST_SHARED_IMAGES, len(images))
        pairs = listed_pairs(image, rater, np.ones(len(images)), len(raters), fewest, "image")
        self._pairs = set(pairs.names(tuple(raters.tolist())))
        if pairs.remark:
            self.remarks.append(pairs.remark)

    def keep(self, figures: Iterable[AgreementFigure]) -> list[AgreementFigure]:
        """Return the figures, without those of the pairs that are not listed."""
        return [
            figure
            for figure in figures
            if figure.other is None
            or figure.rater == figure.other
            or (figure.rater, figure.other) in self._pairs
            or (figure.other, figure.rater) in self._pairs
        ]


def with_means_over_images(
    figures: list[AgreementFigure], context: Context
) -> list[AgreementFigure]:
    """Return several images' figures, after their means over the images, in order of name.

    Only the listed pairs have means, but the images' own figures are all kept.
    """
    means = over_images(ListedPairs(figures).keep(figures), context)
    key_of = cache(natural_key)
    means.sort(
        key=lambda mean: [key_of(name or "") for name in (mean.label, mean.rater, mean.other)]
    )
    return [*means, *figures]


def worst_rows(figures: Iterable[AgreementFigure], statistic: str, subject: str) -> ShownTable:
    """Tabulate the images or labels with the worst figures of one statistic.

    Args:
        figures: The figures of each image or label, over all its raters.
        statistic: The statistic that they are ranked by.
        subject: "image" or "label".
    """
    defined = [f for f in figures if f.statistic == statistic and f.value is not None]
    if len(defined) < 2:
        return ShownTable()
    is_distance = statistic in DISTANCES
    defined.sort(key=lambda figure: figure.value or 0, reverse=is_distance)
    rows = [[getattr(f, subject), with_interval(f)] for f in defined[:_MOST_WORST_ROWS]]
    caption = f"The {subject}s with the {'highest' if is_distance else 'lowest'} {statistic}."
    return ShownTable([subject, statistic], rows, caption)


def worst_images(figures: Iterable[AgreementFigure], statistic: str) -> ShownTable:
    """Tabulate the images on which the raters disagree most."""
    of_images = [f for f in figures if f.image is not None and f.label is None and f.rater is None]
    return worst_rows(of_images, statistic, "image")
