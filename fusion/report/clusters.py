"""The report's sections for clusters, and for speakers."""

from typing import Any

import numpy as np

from fusion.report.drawing import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    add_ellipse,
    name_ticks,
    new_figure,
    picture,
    thinned,
)
from fusion.report.images import UNSURE
from fusion.report.page import Listing, Picture, Section, shown
from fusion.results.clusters import ClusterResult
from fusion.results.speakers import SpeakerResult
from fusion.text import counted

_MOST_CLUSTERS, _MOST_SEGMENTS = 40, 3


def _plane(points: np.ndarray, names: tuple[str, ...]) -> tuple[np.ndarray, list[str]]:
    """(dimensions, 2) A projection, and its axes' names."""
    if (dimensions := points.shape[1]) <= 2:
        return np.eye(dimensions, 2), [*(names or "xy"[:dimensions]), ""][:2]
    directions = np.linalg.eigh(np.cov(points.T, bias=True))[1]
    return directions[:, :-3:-1], ["first principal component", "second principal component"]


def _areas(weights: np.ndarray) -> np.ndarray:
    return 2 + 24 * (weights / np.percentile(weights, 95)).clip(max=1.5)


def cluster_sections(result: ClusterResult) -> list[Section]:
    points, labels, outliers = result.points.coordinates, result.labels, result.outliers
    plane, names = _plane(points, result.points.names)
    figure, some = new_figure(10, 6.5), thinned(len(points))
    axes: Any = figure.subplots()
    colours = np.where(outliers[some], GREY, np.array(COLOURS)[labels[some] % len(COLOURS)])
    axes.scatter(
        *(points[some] @ plane).T,
        s=_areas(result.weights)[some],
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
    return [Section("Clusters", [picture(figure, caption), Listing("", header, rows)], [finding])]


def speaker_sections(result: SpeakerResult) -> list[Section]:
    segments, columns = result.points.segments, result._columns(silent=True)
    active = columns["accepted"]
    figure = new_figure(10, 3.6)
    axes = figure.subplots()
    axes.scatter(
        result.segment[~active],
        result.means[~active, 0],
        10,
        GREY,
        marker="x",
        linewidths=0.6,
        label="only seen or only heard",
    )
    axes.scatter(
        result.segment[active], result.means[active, 0], 28, BLUE, marker="s", label="speaking"
    )
    name_ticks(axes.xaxis, segments, 10)
    axes.set(xlabel="segment", ylabel="x")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    speakers = np.bincount(result.segment[active], minlength=len(segments))
    timeline = Section(
        "Speaker timeline",
        [picture(figure, "Where each segment's clusters are, and which of them speak.")],
        [
            f"Someone speaks in {np.count_nonzero(speakers):,} of "
            f"{counted(len(segments), 'segment')}, and several at once in "
            f"{np.count_nonzero(speakers > 1):,}."
        ],
    )
    closest = result.segment[
        np.argsort(np.abs(columns["relevance"] - result.threshold), kind="stable")
    ]
    chosen = list(dict.fromkeys(closest.tolist()))[:_MOST_SEGMENTS]
    parts: list[Any] = [
        "The closest calls. Points are sized by weight, and speakers' ellipses are solid."
    ]
    return [
        timeline,
        Section("Where to look", parts + [_segment(result, s, active) for s in chosen]),
    ]


def _segment(result: SpeakerResult, segment: int, active: np.ndarray) -> Picture:
    points, figure = result.points, new_figure(4, 3.4)
    axes: Any = figure.subplots()
    plane = np.eye(points.coordinates.shape[1], 2)
    areas = _areas(result.weights)
    for modality, name, colour, marker in (
        (~points.is_audio, "visual", BLUE, "o"),
        (points.is_audio, "audio", ORANGE, "^"),
    ):
        own = modality & (points.segment == segment)
        axes.scatter(
            *(points.coordinates[own] @ plane).T, areas[own], colour, marker=marker, label=name
        )
    for index in np.flatnonzero(result.segment == segment):
        spread = plane.T @ result.covariances[index] @ plane
        add_ellipse(
            axes,
            result.means[index] @ plane,
            spread,
            color="black",
            linestyle="-" if active[index] else ":",
        )
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return picture(figure, f"Segment {points.segments[segment]}", is_small=True)
