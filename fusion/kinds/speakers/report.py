"""The report's sections for speakers."""

from typing import Any

import numpy as np

from fusion.core.text import counted
from fusion.kinds.speakers.result import ClusterActivity, SpeakerResult, cluster_activity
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

# At most this many segments are drawn by themselves.
_MOST_SEGMENTS = 3


def speaker_sections(result: SpeakerResult) -> list[Section]:
    """Return a timeline of all the segments, and pictures of the closest calls."""
    activity = cluster_activity(result)
    return [_timeline(result, activity.is_active), _where_to_look(result, activity)]


def _timeline(result: SpeakerResult, is_active: np.ndarray) -> Section:
    """Draw each cluster's x against its segment. `is_active` is a (clusters,) mask of speakers."""
    segments = result.points.segments
    x = result.means[:, 0]
    figure = new_figure(10, 3.6)
    axes = figure.subplots()
    axes.scatter(
        result.segment[~is_active],
        x[~is_active],
        s=10,
        c=GREY,
        marker="x",
        linewidths=0.6,
        label="only seen or only heard",
    )
    axes.scatter(
        result.segment[is_active], x[is_active], s=28, c=BLUE, marker="s", label="speaking"
    )
    name_ticks(axes.xaxis, segments, 10)
    axes.set(xlabel="segment", ylabel="x")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    picture = Picture.of(figure, "Where each segment's clusters are, and which of them speak.")

    n_speakers = np.bincount(result.segment[is_active], minlength=len(segments))
    finding = (
        f"Someone speaks in {np.count_nonzero(n_speakers):,} of "
        f"{counted(len(segments), 'segment')}, and several at once in "
        f"{np.count_nonzero(n_speakers > 1):,}."
    )
    return Section("Speaker timeline", [picture], [finding])


def _where_to_look(result: SpeakerResult, activity: ClusterActivity) -> Section:
    """Draw the segments that have the clusters whose relevance is nearest to the threshold."""
    closest_clusters = np.argsort(np.abs(activity.relevance - result.threshold), kind="stable")
    closest_segments = list(dict.fromkeys(result.segment[closest_clusters].tolist()))
    parts: list[Any] = [
        "The closest calls. Points are sized by weight, and speakers' ellipses are solid."
    ]
    for segment in closest_segments[:_MOST_SEGMENTS]:
        parts.append(_picture_of_segment(result, segment, activity.is_active))
    return Section("Where to look", parts)


def _picture_of_segment(result: SpeakerResult, segment: int, is_active: np.ndarray) -> Picture:
    """Draw one segment's points and clusters, in the plane of x and y."""
    points = result.points
    figure = new_figure(4, 3.4)
    axes: Any = figure.subplots()
    projection = np.eye(points.coordinates.shape[1], 2)
    areas = marker_areas(result.weights)

    def draw_points(is_of_modality: np.ndarray, **style: Any) -> None:
        is_drawn = is_of_modality & (points.segment == segment)
        x, y = (points.coordinates[is_drawn] @ projection).T
        axes.scatter(x, y, s=areas[is_drawn], **style)

    draw_points(~points.is_audio, c=BLUE, marker="o", label="visual")
    draw_points(points.is_audio, c=ORANGE, marker="^", label="audio")
    for cluster in np.flatnonzero(result.segment == segment):
        mean = result.means[cluster] @ projection
        covariance = projection.T @ result.covariances[cluster] @ projection
        linestyle = "-" if is_active[cluster] else ":"
        add_ellipse(axes, mean, covariance, color="black", linestyle=linestyle)
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return Picture.of(figure, f"Segment {points.segments[segment]}", is_small=True)
