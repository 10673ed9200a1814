"""The kind's section of the report."""

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import fusion
from fusion_boxes.observation import BoxResult

MOST_LISTED = 20


def box_section(result: BoxResult) -> fusion.Section:
    images = sorted(result.boxes, key=lambda image: -len(result.rejected[image]))
    rows = [[i, len(result.boxes[i]), len(result.rejected[i])] for i in images[:MOST_LISTED]]
    listing = fusion.Listing("Most rejected boxes first.", ["image", "kept", "rejected"], rows)
    finding = f"{sum(map(len, result.boxes.values())):,} boxes were kept."
    return fusion.Section("Boxes", [*(_drawn(result, i) for i in images[:1]), listing], [finding])


def _drawn(result: BoxResult, image: str) -> fusion.Picture:
    figure = Figure((7, 4.5), layout="constrained")
    axes = figure.subplots()
    layers = [(own.get(image, ()), "grey", 0.7) for own in result.drawn.by_rater.values()]
    for boxes, colour, width in (*layers, (result.boxes[image], "#0072b2", 2)):
        for left, top, right, bottom in boxes:
            size = right - left, bottom - top
            axes.add_patch(Rectangle((left, top), *size, fill=False, color=colour, linewidth=width))
    axes.autoscale()
    axes.set(aspect="equal")
    axes.invert_yaxis()
    return fusion.Picture.of(figure, f"{image}: raters' boxes in grey, and the result in blue.")
