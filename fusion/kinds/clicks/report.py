"""The report's sections for detections."""

from typing import Any, NamedTuple

import numpy as np

from fusion.core.text import counted
from fusion.files.reading import Reading
from fusion.formats.images.image_sources import by_image
from fusion.kinds.clicks.observation import raters_per_image
from fusion.kinds.clicks.result import DetectionResult, candidate_labels, class_names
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

# A table has at most this many rows.
_MOST_ROWS = 20
# At most this many images are drawn.
_MOST_PICTURES = 4
# A picture shows at most this many accepted candidates, and as many rejected ones.
_MOST_ELLIPSES = 1500
# A photograph is thinned until its longer side has at most this many pixels.
_MOST_PIXELS = 1200
# A candidate is a close call if its probability is nearer than this to the threshold.
_CLOSE_CALL = 0.3


class _ImageCounts(NamedTuple):
    """How many of each thing the images have. Each array has the shape (images,)."""

    raters: np.ndarray
    detections: np.ndarray
    rejected: np.ndarray
    close_calls: np.ndarray
    stray_clicks: np.ndarray


def click_sections(result: DetectionResult, background: Any, reading: Reading) -> list[Section]:
    """Return the sections on where to look, the counts, any classes, and the raters."""
    counts = _image_counts(result)
    # The images with the most close calls come first, and then those with the most rejections.
    order = np.lexsort((-counts.rejected, -counts.close_calls))
    sections = [
        _where_to_look(result, counts, order, background, reading),
        _counts_section(result, counts, order),
    ]
    if class_names(result):
        sections.append(_classes_section(result))
    sections.append(_raters_section(result))
    return sections


def _image_counts(result: DetectionResult) -> _ImageCounts:
    clicks = result.clicks
    image = result.candidates.image
    n_images = len(clicks.images)
    is_close = np.abs(result.candidates.probability - result.threshold) < _CLOSE_CALL
    return _ImageCounts(
        raters=raters_per_image(clicks),
        detections=np.bincount(image[result.accepted], minlength=n_images),
        rejected=np.bincount(image[~result.accepted], minlength=n_images),
        close_calls=np.bincount(image[is_close], minlength=n_images),
        stray_clicks=np.bincount(clicks.image[result.assignment < 0], minlength=n_images),
    )


def _where_to_look(
    result: DetectionResult,
    counts: _ImageCounts,
    order: np.ndarray,
    background: Any,
    reading: Reading,
) -> Section:
    """Give the totals, and draw the first images in `order`, preferring those with a background."""
    names = result.clicks.images
    section = Section("Where to look")
    section.findings.append(
        f"{counted(counts.detections.sum(), 'detection')} in {counted(len(names), 'image')}, from "
        f"{counted(len(result.assignment), 'click')}. "
        f"Rejected: {counted(counts.rejected.sum(), 'candidate')} and "
        f"{counted(counts.stray_clicks.sum(), 'stray click')}."
    )
    n_close_calls = counts.close_calls.sum()
    if n_close_calls:
        worst_image = names[order[0]]
        section.findings.append(f"Close calls: {n_close_calls:,}, most of them in {worst_image}.")
    else:
        section.findings.append("No candidate is a close call.")

    backgrounds = by_image(background, names, reading)
    with_background_first = sorted(order, key=lambda image: names[image] not in backgrounds)
    for image in with_background_first[:_MOST_PICTURES]:
        source = backgrounds.get(names[image])
        photo = None if source is None else photograph(source, reading)
        section.parts.append(_picture_of_image(result, image, photo))
    return section


def _counts_section(result: DetectionResult, counts: _ImageCounts, order: np.ndarray) -> Section:
    """Tabulate the counts of the first images in `order`."""
    names = result.clicks.images
    header = ["image", "raters", "detections", "rejected", "close calls", "stray clicks"]
    table = np.column_stack(counts)
    rows = [[names[image], *table[image].tolist()] for image in order[:_MOST_ROWS]]
    caption = f"{len(rows)} of {counted(len(names), 'image')}, most close calls first."
    return Section("Counts", [Listing(caption, header, rows)])


def _classes_section(result: DetectionResult) -> Section:
    """Tabulate the commonest classes, and the detections whose class is least certain."""
    assert result.internal.classes is not None
    labels = candidate_labels(result)
    confidence = np.where(result.accepted, result.internal.classes.confidence, np.nan)
    is_unsure = confidence < UNSURE
    n_unsure = is_unsure.sum()

    class_rows: list[list[Any]] = []
    for label in class_names(result):
        is_of_class = result.accepted & (labels == label)
        class_rows.append([label, int(is_of_class.sum()), int((is_of_class & is_unsure).sum())])
    class_rows.sort(key=lambda row: row[1], reverse=True)
    parts: list[Any] = [Listing("", ["class", "detections", "unsure"], class_rows[:_MOST_ROWS])]

    unsure_rows = []
    least_certain_first = np.argsort(confidence, kind="stable")  # NaN is sorted last.
    for index in least_certain_first[: min(n_unsure, _MOST_ROWS)]:
        image = result.clicks.images[result.candidates.image[index]]
        x_and_y = result.candidates.position[index, :2].tolist()
        unsure_rows.append([image, *x_and_y, labels[index], confidence[index]])
    if unsure_rows:
        header = ["image", "x", "y", "class", "confidence"]
        parts.append(Listing("The least certain classes.", header, unsure_rows))

    finding = f"The class of {counted(n_unsure, 'detection')} is under {UNSURE:.0%} sure."
    return Section("Classes", parts, [finding])


def _raters_section(result: DetectionResult) -> Section:
    """Rank the raters by the mean of their reliability, sensitivity and specificity."""
    standings = []
    for rater in result.raters.values():
        mean_rate = mean_of([rater.reliability, rater.sensitivity, rater.specificity])
        standings.append((mean_rate, rater.clicks))
    section, _ = ranked_raters(result, standings, "mean of its three rates")
    return section


def _picture_of_image(result: DetectionResult, image: int, photo: np.ndarray | None) -> Picture:
    """Draw one image's clicks and candidates, over its photograph if there is one."""
    clicks = result.clicks
    figure = new_figure(10, 6.5)
    axes: Any = figure.subplots()
    if photo is not None:
        _draw_photograph(axes, photo)

    in_image = clicks.image == image
    is_stray = result.assignment < 0
    assigned = clicks.coordinates[in_image & ~is_stray]
    stray = clicks.coordinates[in_image & is_stray]
    _draw_clicks(axes, assigned, marker=".", s=8, color=SKY, label="click")
    _draw_clicks(axes, stray, marker="x", s=14, color=GREY, label="stray click")

    is_here = result.candidates.image == image
    accepted = is_here & result.accepted
    rejected = is_here & ~result.accepted
    _draw_candidates(axes, result, accepted, "accepted", color=BLUE, linestyle="-")
    _draw_candidates(axes, result, rejected, "rejected", color=ORANGE, linestyle="--")

    if np.isfinite(clicks.sizes[image]).all():
        axes.set(xlim=(0, clicks.sizes[image, 0]), ylim=(0, clicks.sizes[image, 1]))
    axes.yaxis.set_inverted(True)
    axes.set(aspect="equal", xlabel="x", ylabel="y")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    caption = f"{clicks.images[image]}. Ellipses span two standard deviations."
    if clicks.coordinates.shape[1] > 2:
        caption += " Seen along z."
    return Picture.of(figure, caption)


def _draw_photograph(axes: Any, photo: np.ndarray) -> None:
    """Draw a grey or colour photograph, thinned if it is large, in the units of its own pixels."""
    stride = thinned(max(photo.shape), _MOST_PIXELS)
    extent = (0, photo.shape[1], photo.shape[0], 0)
    if photo.ndim == 2:
        show_grey(axes, photo[stride, stride], extent=extent)
    else:
        axes.imshow(photo[stride, stride], extent=extent)


def _draw_clicks(axes: Any, coordinates: np.ndarray, **style: Any) -> None:
    """Draw (clicks, dimensions) positions, or an even sample of them if there are very many."""
    sample = coordinates[thinned(len(coordinates))]
    axes.scatter(sample[:, 0], sample[:, 1], linewidths=0.8, **style)


def _draw_candidates(
    axes: Any, result: DetectionResult, is_drawn: np.ndarray, label: str, **style: Any
) -> None:
    """Draw an ellipse for each candidate in a (candidates,) mask."""
    axes.plot([], [], label=label, **style)  # This empty line is the entry in the legend.
    candidates = result.candidates
    for index in np.flatnonzero(is_drawn)[:_MOST_ELLIPSES]:
        position = candidates.position[index]
        add_ellipse(axes, position, candidates.covariance[index], linewidth=1.5, **style)
