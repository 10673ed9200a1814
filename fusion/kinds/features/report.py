"""The report's sections for clusters."""

from typing import Any

import numpy as np

from fusion.core.text import counted
from fusion.kinds.features.observation import Points
from fusion.kinds.features.result import ClusterResult
from fusion.report.drawing import COLOURS, GREY, add_ellipse, marker_areas, new_figure, thinned
from fusion.report.page import UNSURE, Listing, Picture, Section, shown

# The table lists at most this many clusters.
_MOST_CLUSTERS = 40
# An axis shows at most this many characters of a feature's name.
_LONGEST_AXIS_NAME = 60


def cluster_sections(result: ClusterResult) -> list[Section]:
    """Return one section, with a picture of the points and a table of the clusters."""
    confidence = result.responsibilities.max(axis=1)
    n_unsure = np.count_nonzero((confidence < UNSURE) & ~result.outliers)
    finding = (
        f"{counted(len(result.points.coordinates), 'point')} form "
        f"{counted(len(result.means), 'cluster')}, with "
        f"{counted(result.outliers.sum(), 'outlier')}. Of the rest, "
        f"{n_unsure:,} lie between clusters."
    )
    return [Section("Clusters", [_picture(result), _table(result, confidence)], [finding])]


def _picture(result: ClusterResult) -> Picture:
    """Draw the points in their clusters' colours, and each cluster as a numbered ellipse."""
    coordinates = result.points.coordinates
    projection, x_name, y_name = _projection(result.points)
    figure = new_figure(10, 6.5)
    axes: Any = figure.subplots()

    sample = thinned(len(coordinates))
    cluster_colours = np.array(COLOURS)[result.labels[sample] % len(COLOURS)]
    colours = np.where(result.outliers[sample], GREY, cluster_colours)
    x, y = (coordinates[sample] @ projection).T
    axes.scatter(x, y, s=marker_areas(result.weights)[sample], c=colours, alpha=0.7, linewidths=0)

    spreads = result.spreads
    for cluster, mean in enumerate(result.means @ projection):
        add_ellipse(axes, mean, projection.T @ spreads[cluster] @ projection, color="black")
        axes.annotate(str(cluster), mean, ha="center", va="center", weight="bold", size=13)
    axes.set_xlabel(shown(x_name, _LONGEST_AXIS_NAME), parse_math=False)
    axes.set_ylabel(shown(y_name, _LONGEST_AXIS_NAME), parse_math=False)
    caption = (
        "Points sized by weight, with outliers in grey. Ellipses span two standard deviations."
    )
    return Picture.of(figure, caption)


def _projection(points: Points) -> tuple[np.ndarray, str, str]:
    """Return a (dimensions, 2) projection onto the page, and the names of its two axes."""
    dimensions = points.coordinates.shape[1]
    if dimensions > 2:
        _, eigenvectors = np.linalg.eigh(np.cov(points.coordinates.T, bias=True))
        largest_first = eigenvectors[:, ::-1]
        return largest_first[:, :2], "first principal component", "second principal component"
    names = points.names or ("x", "y")[:dimensions]
    y_name = names[1] if len(names) > 1 else ""
    return np.eye(dimensions, 2), names[0], y_name


def _table(result: ClusterResult, confidence: np.ndarray) -> Listing:
    """Tabulate each cluster's inliers, its outliers, and the inliers' mean `confidence`."""
    labels = result.labels
    rows = []
    for cluster in range(min(len(result.means), _MOST_CLUSTERS)):
        is_inlier = (labels == cluster) & ~result.outliers
        is_outlier = (labels == cluster) & result.outliers
        mean_confidence = confidence[is_inlier].mean() if is_inlier.any() else None
        rows.append([str(cluster), int(is_inlier.sum()), int(is_outlier.sum()), mean_confidence])
    return Listing("", ["cluster", "points", "nearest outliers", "mean confidence"], rows)
