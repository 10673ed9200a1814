"""The report's sections for fused landmarks."""

from typing import Any

import numpy as np

from fusion.core.measurements import group_medians
from fusion.core.text import counted, listed
from fusion.kinds.landmarks.result import LandmarkResult
from fusion.report.drawing import BLUE, GREY, ORANGE, SKY, name_ticks, new_figure
from fusion.report.page import Listing, Picture, Section, shown
from fusion.report.raters import rater_section

_MOST_ROWS, _MOST_NAMES = 20, 40
_BEHIND = 1.5  # times the typical rater's error


def landmark_sections(result: LandmarkResult) -> list[Section]:
    given, checked = result._given, result._checked
    flagged = np.flatnonzero(checked.flagged)
    worst = flagged[np.argsort(-checked.distance[flagged], kind="stable")[:_MOST_ROWS]]
    points = result._point_columns()
    header = ["image", "label", "rater", "distance", "flag", "swapped_with"]
    rows = [["" if points[name][i] is None else points[name][i] for name in header] for i in worst]
    where = Section("Where to look")
    swaps = np.count_nonzero(checked.swapped_with >= 0)
    where.findings.append(
        f"{counted(given.n_items, 'landmark')} on {counted(len(given.images), 'image')}. Of "
        f"{counted(len(given.item), 'point')}, {len(flagged) - swaps:,} look misplaced and "
        f"{swaps:,} swapped."
    )
    if rows:
        titles = [name.replace("_", " ") for name in header]
        where.parts.append(
            Listing("Flagged points, farthest first; --assignments writes them all.", titles, rows)
        )
    where.parts.append(_drawn(result, given.image[given.item[checked.distance.argmax()]]))
    return [where, _names(result), _raters(result)]


def _drawn(result: LandmarkResult, image: int) -> Picture:
    given, figure = result._given, new_figure(10, 5.5)
    items, own = np.flatnonzero(given.image == image), given.image[given.item] == image
    flagged, fused = own & result._checked.flagged, result.positions
    views = [(0, 1), (1, 2)][: fused.shape[1] - 1]
    for axes, view in zip(figure.subplots(1, len(views), squeeze=False)[0], views, strict=True):
        places, centres = given.values[:, view], fused[:, view]
        axes.scatter(*places[own & ~flagged].T, s=8, color=SKY, label="a rater's point")
        axes.scatter(*centres[items].T, marker="+", color=BLUE, label="fused")
        axes.scatter(*places[flagged].T, marker="x", color=ORANGE, label="flagged")
        for point in np.flatnonzero(flagged)[:200]:
            axes.plot(
                *np.array([places[point], centres[given.item[point]]]).T,
                color=ORANGE,
                linewidth=0.8,
            )
        for item in items[:_MOST_NAMES]:
            name = shown(given.names[given.group[item]], 14)
            axes.annotate(
                name,
                centres[item],
                (4, 4),
                textcoords="offset points",
                size=8,
                color=GREY,
                parse_math=False,
            )
        axes.set(xlabel="xyz"[view[0]], ylabel="xyz"[view[1]])
        axes.set_aspect("equal", "datalim")
        axes.yaxis.set_inverted(len(views) == 1)  # as in a picture
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return Picture.of(figure, f"{given.images[image]}, the image with the farthest point.")


def _names(result: LandmarkResult) -> Section:
    given = result._given
    spread = group_medians(result._spread, given.group, len(given.names))
    order = [name for name in np.argsort(-spread, kind="stable") if spread[name] >= 0][:_MOST_NAMES]
    if not order:
        return Section("Landmarks")
    figure = new_figure(10, max(2.2, 1 + 0.18 * len(order)))
    axes = figure.subplots()
    axes.barh(range(len(order)), spread[order], color=BLUE)
    name_ticks(axes.yaxis, [given.names[name] for name in order], _MOST_NAMES)
    axes.set(xlabel="median spread", ylim=(len(order) - 0.5, -0.5))
    hardest = listed(f"{given.names[name]} ({spread[name]:.3g})" for name in order[:3])
    finding = (
        f"The typical spread is {np.nanmedian(result._spread):.3g}. It is widest for {hardest}."
    )
    return Section(
        "Landmarks",
        [Picture.of(figure, "How far raters' points lie from each landmark.")],
        [finding],
    )


def _raters(result: LandmarkResult) -> Section:
    section = rater_section(result)
    errors: dict[str, Any] = {
        n: r.mean_error for n, r in result.raters.items() if r.mean_error is not None
    }
    if len(errors) < 3:
        section.findings.append("With fewer than three raters, the data cannot tell who is right.")
        return section
    typical = float(np.median([*errors.values()]))
    behind = sorted(
        (name for name in errors if errors[name] > _BEHIND * typical), key=errors.__getitem__
    )
    named = listed(f"{name} ({errors[name]:.3g})" for name in behind[::-1])
    section.findings.append(
        f"Raters who need attention, against a typical error of {typical:.3g}: {named}."
        if behind
        else f"No rater is clearly behind the typical error of {typical:.3g}."
    )
    return section
