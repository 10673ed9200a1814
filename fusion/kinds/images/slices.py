"""Drawing the most disputed slices of a fused image."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap

from fusion.core.ratings import BACKGROUND
from fusion.formats.images.alignment import reoriented
from fusion.formats.images.grid import Grid
from fusion.report.drawing import COLOURS, new_figure, show_grey
from fusion.report.page import Picture

_PLANES = {2: "Axial", 1: "Coronal", 0: "Sagittal"}
_ENDS = ("LR", "PA", "IS")  # of each RAS axis
_MOST_PIXELS = 600  # along a side
_MARGIN = 12  # voxels


def disputed_slices(
    labels: np.ndarray, dissent: np.ndarray, scan: np.ndarray | None, grid: Grid, caption: str
) -> Picture:
    """`dissent` is the percentage of raters who differ from the commonest vote."""
    layers = [a.reshape(grid.shape3) for a in (labels, dissent, scan) if a is not None]
    is_placed, affine = grid.affine is not None, grid.to_world
    if is_placed:
        turned = [reoriented(layer, affine, np.eye(4)) for layer in layers]
        layers, affine = [layer for layer, _ in turned], turned[0][1]
    spacing, shape = np.linalg.norm(affine[:3, :3], axis=0), layers[0].shape
    planes = [p for p in _PLANES if min(np.delete(shape, p)) > 1] or [int(np.argmin(shape))]
    marked = (layers[0] != BACKGROUND) | (layers[1] > 0)
    window = [_occupied(marked, axis) for axis in range(3)]
    values = np.unique(layers[0][marked])

    figure = new_figure(10, 6.4 if planes[1:] else 4.6)
    panels = figure.subplots(2, len(planes)).T if planes[1:] else [figure.subplots(1, 2)]
    for plane, (outlined, heated) in zip(planes, panels, strict=True):
        across, up = sides = tuple(axis for axis in range(3) if axis != plane)
        weight = layers[1].sum(axis=sides, dtype=np.int64)
        index = int(np.argmax(weight if weight.any() else marked.sum(axis=sides)))
        step = math.ceil(max(window[a].stop - window[a].start for a in sides) / _MOST_PIXELS)
        cut: Any = tuple(index if axis == plane else window[axis] for axis in range(3))
        label, heat, *grey = (layer[cut][::step, ::step].T for layer in layers)
        placing = {
            "origin": "lower" if is_placed else "upper",
            "aspect": spacing[up] / spacing[across],
            "interpolation": "nearest",
        }
        colour = np.ma.masked_where(
            label == BACKGROUND, np.searchsorted(values, label) % len(COLOURS)
        )
        for axes in (outlined, heated):
            axes.set(xticks=[], yticks=[], facecolor="black")
            if grey:
                show_grey(axes, grey[0], **placing)
            if is_placed:
                _mark_sides(axes, _ENDS[across], _ENDS[up])
        palette = ListedColormap(COLOURS)
        outlined.imshow(
            colour,
            cmap=palette,
            vmin=-0.5,
            vmax=len(COLOURS) - 0.5,
            alpha=0.2 if grey else 0.6,
            **placing,
        )
        outlined.add_collection(_outlines(label, colour.filled(-1)), autolim=False)
        shading = heated.imshow(
            np.ma.masked_equal(heat, 0), cmap=colormaps["viridis"], vmin=0, vmax=60, **placing
        )
        outlined.set_title(_title(plane, index, affine, shape, is_placed), fontsize=10)
    figure.colorbar(shading, ax=heated, label="raters who differ, %", shrink=0.8, extend="max")
    sides_note = "L and R are the subject's." if is_placed else "The image has no orientation."
    return Picture.of(figure, f"{caption} {sides_note}")


def _title(plane: int, index: int, affine: np.ndarray, shape: Any, is_placed: bool) -> str:
    if not is_placed:
        return f"{'xyz'[plane]} = {index}" if shape[plane] > 1 else ""
    middle = np.append((np.array(shape) - 1) / 2, 1)
    middle[plane] = index
    return f"{_PLANES[plane]}, {'xyz'[plane]} = {(affine @ middle)[plane]:.0f} mm"


def _occupied(marked: np.ndarray, axis: int) -> slice:
    used = np.flatnonzero(marked.any(axis=tuple(a for a in range(3) if a != axis)))
    if not len(used):
        return slice(0, marked.shape[axis])
    return slice(max(used[0] - _MARGIN, 0), min(used[-1] + 1 + _MARGIN, marked.shape[axis]))


def _mark_sides(axes: Any, across: str, up: str) -> None:
    places = (0.04, 0.5), (0.96, 0.5), (0.5, 0.04), (0.5, 0.95)
    for letter, place in zip(across + up, places, strict=True):
        axes.text(
            *place,
            letter,
            transform=axes.transAxes,
            color="white",
            ha="center",
            va="center",
            weight="bold",
        )


def _outlines(label: np.ndarray, colour: np.ndarray) -> LineCollection:
    """The pixel edges between different labels."""
    label, colour = np.pad(label, 1), np.pad(colour, 1, constant_values=-1)
    segments, colours = [], []
    for down, right in ((1, 0), (0, 1)):
        row, column = np.nonzero(np.diff(label, axis=right))
        middle = np.column_stack([column + right / 2, row + down / 2]) - 1
        half = np.array([down, right]) / 2
        segments.append(np.stack([middle - half, middle + half], axis=1))
        colours.append(np.maximum(colour[row, column], colour[row + down, column + right]))
    chosen: Any = np.array(COLOURS)[np.concatenate(colours)]
    return LineCollection(list(np.concatenate(segments)), colors=chosen, linewidths=1)
