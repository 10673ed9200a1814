"""The report's sections for fused landmarks."""

from typing import Any

import numpy as np

from fusion.core.measurements import group_medians
from fusion.core.text import counted, listed
from fusion.kinds.landmarks.fit import LandmarkFit
from fusion.kinds.landmarks.result import LandmarkResult
from fusion.report.drawing import BLUE, GREY, LONGEST_NAME, ORANGE, SKY, name_ticks, new_figure
from fusion.report.page import Listing, Picture, Section, shown
from fusion.report.raters import FEWEST_TO_JUDGE, TOO_FEW_TO_JUDGE, rater_section

# The table lists at most this many flagged points.
_MOST_ROWS = 20
# A picture has at most this many names, and this many lines from flagged points to their landmarks.
_MOST_NAMES = 40
_MOST_LINES = 200
# This many of the names with the widest spread are mentioned at the top of the page.
_WIDEST_MENTIONED = 3
# A rater needs attention above this many times the median rater's error.
_BEHIND_FACTOR = 1.5

# The two axes that a view shows.
_X_AND_Y = (0, 1)
_Y_AND_Z = (1, 2)


def landmark_sections(result: LandmarkResult) -> list[Section]:
    return [_where_to_look(result.internal), _spread_by_name(result.internal), _raters(result)]


def _where_to_look(fit: LandmarkFit) -> Section:
    """Count and list the flagged points, and draw the image that has the farthest point."""
    landmarks = fit.measurements
    checks = fit.checks
    section = Section("Where to look")
    section.findings.append(
        f"{counted(landmarks.n_items, 'landmark')} on {counted(len(landmarks.images), 'image')}. "
        f"Of {counted(len(landmarks.item), 'point')}, {np.count_nonzero(checks.is_misplaced):,} "
        f"look misplaced and {np.count_nonzero(checks.is_swapped):,} swapped."
    )
    if checks.is_flagged.any():
        section.parts.append(_flagged_points(fit))
    farthest_landmark = landmarks.item[checks.distance.argmax()]
    section.parts.append(_image_picture(fit, landmarks.image[farthest_landmark]))
    return section


def _flagged_points(fit: LandmarkFit) -> Listing:
    """List the flagged points that are farthest from their landmarks."""
    flagged = np.flatnonzero(fit.checks.is_flagged)
    farthest = flagged[np.argsort(-fit.checks.distance[flagged], kind="stable")[:_MOST_ROWS]]
    columns = fit.point_columns()
    names = ["image", "label", "rater", "distance", "flag", "swapped_with"]
    rows = []
    for point in farthest:
        cells = [columns[name][point] for name in names]
        rows.append(["" if cell is None else cell for cell in cells])
    header = [name.replace("_", " ") for name in names]
    return Listing("Flagged points, farthest first; --assignments writes them all.", header, rows)


def _image_picture(fit: LandmarkFit, image: int) -> Picture:
    """Draw one image's points: in one view if they are flat, and otherwise in two."""
    is_flat = fit.fused.shape[1] == 2
    views = [_X_AND_Y] if is_flat else [_X_AND_Y, _Y_AND_Z]
    figure = new_figure(10, 5.5)
    panels = figure.subplots(1, len(views), squeeze=False)[0]
    for axes, view in zip(panels, views, strict=True):
        _draw_view(axes, fit, image, view)
        axes.yaxis.set_inverted(is_flat)  # In a photograph, y runs downwards.
    handles, labels = panels[-1].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
    caption = f"{fit.measurements.images[image]}, the image with the farthest point."
    return Picture.of(figure, caption)


def _draw_view(axes: Any, fit: LandmarkFit, image: int, view: tuple[int, int]) -> None:
    """Draw the raters' points and the fused landmarks of one image, along two of their axes."""
    landmarks = fit.measurements
    points = landmarks.values[:, view]
    fused = fit.fused[:, view]
    items = np.flatnonzero(landmarks.image == image)
    is_on_image = landmarks.image[landmarks.item] == image
    is_flagged = is_on_image & fit.checks.is_flagged

    axes.scatter(*points[is_on_image & ~is_flagged].T, s=8, color=SKY, label="a rater's point")
    axes.scatter(*fused[items].T, marker="+", color=BLUE, label="fused")
    axes.scatter(*points[is_flagged].T, marker="x", color=ORANGE, label="flagged")
    for point in np.flatnonzero(is_flagged)[:_MOST_LINES]:
        ends = np.array([points[point], fused[landmarks.item[point]]])
        axes.plot(*ends.T, color=ORANGE, linewidth=0.8)
    for item in items[:_MOST_NAMES]:
        axes.annotate(
            shown(landmarks.names[landmarks.group[item]], LONGEST_NAME),
            fused[item],
            xytext=(4, 4),
            textcoords="offset points",
            size=8,
            color=GREY,
            parse_math=False,
        )
    across, up = view
    axes.set(xlabel="xyz"[across], ylabel="xyz"[up])
    axes.set_aspect("equal", "datalim")


def _spread_by_name(fit: LandmarkFit) -> Section:
    """Chart each name's median spread over the images, the widest first."""
    names = fit.measurements.names
    spread = group_medians(fit.spread, fit.measurements.group, len(names))
    order = np.argsort(-spread, kind="stable")
    widest = order[~np.isnan(spread[order])][:_MOST_NAMES]
    if not len(widest):
        return Section("Landmarks")

    figure = new_figure(10, max(2.2, 1 + 0.18 * len(widest)))
    axes = figure.subplots()
    axes.barh(range(len(widest)), spread[widest], color=BLUE)
    name_ticks(axes.yaxis, [names[index] for index in widest], _MOST_NAMES)
    axes.set(xlabel="median spread", ylim=(len(widest) - 0.5, -0.5))
    picture = Picture.of(figure, "How far raters' points lie from each landmark.")

    mentioned = listed(
        f"{names[index]} ({spread[index]:.3g})" for index in widest[:_WIDEST_MENTIONED]
    )
    finding = f"The typical spread is {np.nanmedian(fit.spread):.3g}. It is widest for {mentioned}."
    return Section("Landmarks", [picture], [finding])


def _raters(result: LandmarkResult) -> Section:
    """Add a finding to the table of raters, on whose mean error is well above the typical one."""
    section = rater_section(result)
    errors = {
        name: rater.mean_error
        for name, rater in result.raters.items()
        if rater.mean_error is not None
    }
    if len(errors) < FEWEST_TO_JUDGE:
        section.findings.append(TOO_FEW_TO_JUDGE)
        return section

    typical = float(np.median(list(errors.values())))
    behind = [name for name, error in errors.items() if error > _BEHIND_FACTOR * typical]
    if behind:
        behind.sort(key=lambda name: errors[name])
        names = listed(f"{name} ({errors[name]:.3g})" for name in reversed(behind))
        finding = f"Raters who need attention, against a typical error of {typical:.3g}: {names}."
    else:
        finding = f"No rater is clearly behind the typical error of {typical:.3g}."
    section.findings.append(finding)
    return section
