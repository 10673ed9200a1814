"""The report's sections for detections."""

from typing import Any

import numpy as np

from fusion.core.text import counted
from fusion.files.reading import Reading
from fusion.formats.images.collections import by_image
from fusion.kinds.clicks.result import DetectionResult
from fusion.kinds.f_score import mean_of
from fusion.report.backgrounds import photograph
from fusion.report.drawing import (
    BLUE,
    GREY,
    ORANGE,
    SKY,
    add_ellipse,
    new_figure,
    show_grey,
    thinned,
)
from fusion.report.page import UNSURE, Listing, Picture, Section
from fusion.report.raters import ranked_raters

_MOST_IMAGES, _MOST_DRAWN, _MOST_ELLIPSES, _MOST_PIXELS = 20, 4, 1500, 1200
_CLOSE_CALL = 0.3  # from the threshold


def click_sections(result: DetectionResult, background: Any, reading: Reading) -> list[Section]:
    clicks, found, accepted = result.clicks, result.candidates, result.accepted
    size, stray = len(clicks.images), result.assignment < 0
    is_close = np.abs(found.probability - result.threshold) < _CLOSE_CALL
    counts = np.column_stack(
        [
            result._viewers,
            *(
                np.bincount(found.image[kind], minlength=size)
                for kind in (accepted, ~accepted, is_close)
            ),
            np.bincount(clicks.image[stray], minlength=size),
        ]
    )
    pictures = by_image(background, clicks.images, reading)
    order = np.lexsort((-counts[:, 2], -counts[:, 3]))
    where = Section("Where to look")
    where.findings.append(
        f"{counted(accepted.sum(), 'detection')} in {counted(size, 'image')}, from "
        f"{counted(len(stray), 'click')}. Rejected: {counted((~accepted).sum(), 'candidate')} and "
        f"{counted(stray.sum(), 'stray click')}."
    )
    where.findings.append(
        f"Close calls: {is_close.sum():,}, most of them in {clicks.images[order[0]]}."
        if is_close.any()
        else "No candidate is a close call."
    )
    with_picture_first = sorted(order, key=lambda image: clicks.images[image] not in pictures)
    for image in with_picture_first[:_MOST_DRAWN]:
        source = pictures.get(clicks.images[image])
        where.parts.append(
            _drawn(result, image, None if source is None else photograph(source, reading))
        )
    header = ["image", "raters", "detections", "rejected", "close calls", "stray clicks"]
    rows = [[clicks.images[image], *counts[image].tolist()] for image in order[:_MOST_IMAGES]]
    caption = f"{len(rows)} of {counted(size, 'image')}, most close calls first."
    counts_section = Section("Counts", [Listing(caption, header, rows)])
    return [where, counts_section, *_classes(result), _raters(result)]


def _classes(result: DetectionResult) -> list[Section]:
    if result._classes is None or result._marks is None:
        return []
    found, labels = result.candidates, result._labels
    confidence = np.where(result.accepted, result._classes.confidence, np.nan)
    is_unsure = confidence < UNSURE
    totals: list[list[Any]] = [
        [
            label,
            int(np.sum(own := result.accepted & (labels == label))),
            int(np.sum(own & is_unsure)),
        ]
        for label in result._marks.classes
    ]
    totals.sort(key=lambda row: -row[1])
    doubts = [
        [
            result.clicks.images[found.image[i]],
            *found.position[i, :2].tolist(),
            labels[i],
            confidence[i],
        ]
        for i in np.argsort(confidence, kind="stable")[: min(is_unsure.sum(), _MOST_IMAGES)]
    ]
    parts: list[Any] = [Listing("", ["class", "detections", "unsure"], totals[:_MOST_IMAGES])]
    if doubts:
        parts.append(
            Listing(
                "The least certain classes.", ["image", "x", "y", "class", "confidence"], doubts
            )
        )
    finding = f"The class of {counted(is_unsure.sum(), 'detection')} is under {UNSURE:.0%} sure."
    return [Section("Classes", parts, [finding])]


def _raters(result: DetectionResult) -> Section:
    standings = [
        (mean_of([rater.reliability, rater.sensitivity, rater.specificity]), rater.clicks)
        for rater in result.raters.values()
    ]
    return ranked_raters(result, standings, "mean of its three rates")[0]


def _drawn(result: DetectionResult, image: int, photo: np.ndarray | None) -> Picture:
    clicks, found, figure = result.clicks, result.candidates, new_figure(10, 6.5)
    axes: Any = figure.subplots()
    if photo is not None:
        small = photo[(thinned(max(photo.shape), _MOST_PIXELS),) * 2]
        extent = (0, photo.shape[1], photo.shape[0], 0)
        if photo.ndim == 2:
            show_grey(axes, small, extent=extent)
        else:
            axes.imshow(small, extent=extent)
    own, stray = clicks.image == image, result.assignment < 0
    for chosen, style in (
        (own & ~stray, {"marker": ".", "s": 8, "color": SKY, "label": "click"}),
        (own & stray, {"marker": "x", "s": 14, "color": GREY, "label": "stray click"}),
    ):
        places = clicks.coordinates[chosen][thinned(chosen.sum())]
        axes.scatter(places[:, 0], places[:, 1], linewidths=0.8, **style)
    for kind, name, colour, line in (
        (result.accepted, "accepted", BLUE, "-"),
        (~result.accepted, "rejected", ORANGE, "--"),
    ):
        axes.plot([], [], color=colour, linestyle=line, label=name)
        for index in np.flatnonzero(kind & (found.image == image))[:_MOST_ELLIPSES]:
            add_ellipse(
                axes,
                found.position[index],
                found.covariance[index],
                color=colour,
                linestyle=line,
                linewidth=1.5,
            )
    if np.isfinite(clicks.sizes[image]).all():
        axes.set(xlim=(0, clicks.sizes[image, 0]), ylim=(0, clicks.sizes[image, 1]))
    axes.yaxis.set_inverted(True)
    axes.set(aspect="equal", xlabel="x", ylabel="y")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    seen = " Seen along z." * (clicks.coordinates.shape[1] > 2)
    return Picture.of(
        figure, f"{clicks.images[image]}. Ellipses span two standard deviations.{seen}"
    )
