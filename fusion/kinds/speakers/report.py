"""The report's sections for speakers."""

from typing import Any

import numpy as np

from fusion.core.text import counted
from fusion.kinds.speakers.result import SpeakerResult
from fusion.report.drawing import (
    BLUE,
    GREY,
    ORANGE,
    add_ellipse,
    marker_areas,
    name_ticks,
    new_figure,
)
from fusion.report.page import Picture, Section

_MOST_SEGMENTS = 3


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
        [Picture.of(figure, "Where each segment's clusters are, and which of them speak.")],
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
    areas = marker_areas(result.weights)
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
    return Picture.of(figure, f"Segment {points.segments[segment]}", is_small=True)
