"""The kind's section of the report."""

from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import fusion
from fusion_boxes.observation import BoxResult

MOST_LISTED = 20


def box_section(result: BoxResult) -> fusion.Section:
    """List the images with the most rejected boxes, and draw the first of them."""
    images = sorted(result.boxes, key=lambda image: -len(result.rejected[image]))
    rows = [[i, len(result.boxes[i]), len(result.rejected[i])] for i in images[:MOST_LISTED]]
    listing = fusion.Listing("Most rejected boxes first.", ["image", "kept", "rejected"], rows)
    finding = f"{sum(map(len, result.boxes.values())):,} boxes were kept."
    pictures = [_drawn(result, images[0])] if images else []
    return fusion.Section("Boxes", [*pictures, listing], [finding])


def _drawn(result: BoxResult, image: str) -> fusion.Picture:
    figure = Figure((7, 4.5), layout="constrained")
    axes = figure.subplots()
    for rater_boxes in result.drawn.by_rater.values():
        _outline(axes, rater_boxes.get(image, ()), colour="grey", width=0.7)
    _outline(axes, result.boxes[image], colour="#0072b2", width=2)
    axes.autoscale()
    axes.set(aspect="equal")
    axes.invert_yaxis()
    return fusion.Picture.of(figure, f"{image}: raters' boxes in grey, and the result in blue.")


def _outline(axes: Axes, boxes: Iterable[Any], colour: str, width: float) -> None:
    for left, top, right, bottom in boxes:
        size = right - left, bottom - top
        axes.add_patch(Rectangle((left, top), *size, fill=False, color=colour, linewidth=width))
