"""The report's sections for clusters."""

from typing import Any

import numpy as np

from fusion.core.text import counted
from fusion.kinds.features.result import ClusterResult
from fusion.report.drawing import COLOURS, GREY, add_ellipse, marker_areas, new_figure, thinned
from fusion.report.page import UNSURE, Listing, Picture, Section, shown

_MOST_CLUSTERS = 40


def _plane(points: np.ndarray, names: tuple[str, ...]) -> tuple[np.ndarray, list[str]]:
    """(dimensions, 2) A projection, and its axes' names."""
    if (dimensions := points.shape[1]) <= 2:
        return np.eye(dimensions, 2), [*(names or "xy"[:dimensions]), ""][:2]
    directions = np.linalg.eigh(np.cov(points.T, bias=True))[1]
    return directions[:, :-3:-1], ["first principal component", "second principal component"]


def cluster_sections(result: ClusterResult) -> list[Section]:
    points, labels, outliers = result.points.coordinates, result.labels, result.outliers
    plane, names = _plane(points, result.points.names)
    figure, some = new_figure(10, 6.5), thinned(len(points))
    axes: Any = figure.subplots()
    colours = np.where(outliers[some], GREY, np.array(COLOURS)[labels[some] % len(COLOURS)])
    axes.scatter(
        *(points[some] @ plane).T,
        s=marker_areas(result.weights)[some],
        c=colours,
        alpha=0.7,
        linewidths=0,
    )
    for cluster, (mean, spread) in enumerate(
        zip(result.means @ plane, result.spreads, strict=True)
    ):
        add_ellipse(axes, mean, plane.T @ spread @ plane, color="black")
        axes.annotate(str(cluster), mean, ha="center", va="center", weight="bold", size=13)
    axes.set_xlabel(shown(names[0], 60), parse_math=False)
    axes.set_ylabel(shown(names[1], 60), parse_math=False)
    confidence = result.responsibilities.max(axis=1)
    rows: list[list[Any]] = [
        [
            str(k),
            int(own.sum()),
            int((outliers & (labels == k)).sum()),
            confidence[own].mean() if own.any() else None,
        ]
        for k in range(len(result.means))[:_MOST_CLUSTERS]
        for own in [(labels == k) & ~outliers]
    ]
    caption = (
        "Points sized by weight, with outliers in grey. Ellipses span two standard deviations."
    )
    header = ["cluster", "points", "nearest outliers", "mean confidence"]
    finding = (
        f"{counted(len(points), 'point')} form {counted(len(result.means), 'cluster')}, with "
        f"{counted(outliers.sum(), 'outlier')}. Of the rest, "
        f"{np.count_nonzero((confidence < UNSURE) & ~outliers):,} lie between clusters."
    )
    return [
        Section("Clusters", [Picture.of(figure, caption), Listing("", header, rows)], [finding])
    ]
