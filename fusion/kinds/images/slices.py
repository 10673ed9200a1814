"""Draw the most disputed slices of a fused image, and its disputed objects."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap

from fusion.core.ratings import BACKGROUND
from fusion.formats.images.alignment import reoriented
from fusion.formats.images.grid import Grid
from fusion.kinds.images.disputed_objects import DisputedObject
from fusion.report.drawing import COLOURS, new_figure, show_grey
from fusion.report.page import Picture

# A plane is known by the RAS axis that it cuts across. They are drawn in this order.
_PLANE_NAMES = {2: "Axial", 1: "Coronal", 0: "Sagittal"}
# These are the letters for the low end and the high end of each RAS axis.
_AXIS_ENDS = ("LR", "PA", "IS")
# The letters go at the left, right, bottom and top of a panel.
_LETTER_PLACES = ((0.04, 0.5), (0.96, 0.5), (0.5, 0.04), (0.5, 0.95))
# A slice is subsampled until it has at most this many pixels along a side.
_MOST_PIXELS = 600
# This many voxels are shown round whatever was marked.
_MARGIN = 12
# The colour scale ends at this percentage of raters who differ.
_MOST_DISSENT = 60
# Stands for the colour of the background, which is not drawn.
_NO_COLOUR = -1


class _Scene(NamedTuple):
    """The 3-D images to draw. If they have geometry, their axes are turned to point R, A and S.

    Attributes:
        labels: The consensus.
        overlay: What is drawn with it. That is the percentage of raters who differ at each voxel,
            or the mask of one object.
        scan: The scan to draw on, if any.
        affine: The map from these voxels to millimetres.
        has_geometry: Whether the affine is the image's own, and not a stand-in.
    """

    labels: np.ndarray
    overlay: np.ndarray
    scan: np.ndarray | None
    affine: np.ndarray
    has_geometry: bool


class _Slice(NamedTuple):
    """One slice of a scene. Each array has the shape (rows, columns).

    Attributes:
        labels, overlay, scan: As in the scene.
        placing: The arguments for `imshow` that give it the right orientation and aspect.
        side_letters: The letters for its left, right, bottom and top, if it has geometry.
    """

    labels: np.ndarray
    overlay: np.ndarray
    scan: np.ndarray | None
    placing: dict[str, Any]
    side_letters: str


def disputed_slices(
    labels: np.ndarray, dissent: np.ndarray, scan: np.ndarray | None, grid: Grid, caption: str
) -> Picture:
    """Draw the most disputed slice in each plane, once with its labels and once with its dissent.

    Args:
        labels: The consensus.
        dissent: The percentage of raters who differ at each voxel.
        scan: The scan to draw on, if any.
        grid: The grid that all three are on.
        caption: The start of the picture's caption.
    """
    scene = _scene(labels, dissent, scan, grid)
    is_marked = (scene.labels != BACKGROUND) | (scene.overlay > 0)
    window = [_marked_range(is_marked, axis) for axis in range(3)]
    label_values = np.unique(labels[labels != BACKGROUND])
    planes = _planes_to_draw(scene.labels.shape)

    if len(planes) > 1:
        figure = new_figure(10, 6.4)
        panel_pairs = figure.subplots(2, len(planes)).T
    else:
        figure = new_figure(10, 4.6)
        panel_pairs = [figure.subplots(1, 2)]
    for plane, (label_panel, dissent_panel) in zip(planes, panel_pairs, strict=True):
        index = _most_disputed_index(scene.overlay, is_marked, plane)
        shown = _cut_slice(scene, plane, index, window)
        _draw_labels(label_panel, shown, label_values)
        heat_map = _draw_dissent(dissent_panel, shown)
        label_panel.set_title(_title(scene, plane, index), fontsize=10)
    # All the planes have one scale, which goes beside the last of them.
    figure.colorbar(
        heat_map, ax=dissent_panel, label="raters who differ, %", shrink=0.8, extend="max"
    )

    note = "L and R are the subject's." if scene.has_geometry else "The image has no orientation."
    return Picture.of(figure, f"{caption} {note}")


def object_picture(
    disputed: DisputedObject,
    labels: np.ndarray,
    label_values: np.ndarray,
    scan: np.ndarray | None,
    grid: Grid,
    caption: str,
) -> Picture:
    """Draw an object's outline over the consensus, in the slice where the object is largest.

    Args:
        disputed: The object.
        labels: The consensus, as a 3-D image.
        label_values: Its labels other than the background, whose order gives their colours.
        scan: The scan to draw on, if any.
        grid: The grid that they are on.
        caption: The picture's caption.
    """
    in_object = np.zeros(grid.shape3, np.uint8)
    in_object[disputed.box] = disputed.mask
    scene = _scene(labels, in_object, scan, grid)
    is_object = scene.overlay > 0
    window = [_marked_range(is_object, axis) for axis in range(3)]
    plane = _planes_to_draw(scene.labels.shape)[0]
    index = _most_disputed_index(scene.overlay, is_object, plane)
    shown = _cut_slice(scene, plane, index, window)

    figure = new_figure(3.2, 3.2)
    panel = figure.subplots()
    _draw_labels(panel, shown, label_values)
    outline = _outlines(shown.overlay, np.zeros(shown.overlay.shape, int))
    outline.set(color="white", linewidth=1.6)
    panel.add_collection(outline, autolim=False)
    panel.set_title(_title(scene, plane, index), fontsize=10)
    return Picture.of(figure, caption, is_small=True)


def labels_over_scans(
    labels: np.ndarray,
    unlabelled: int | None,
    scans: dict[str, np.ndarray],
    grid: Grid,
    caption: str,
) -> Picture:
    """Draw the same labels over several scans, in the slices where the labels are largest.

    Args:
        labels: The labels.
        unlabelled: A value that is not drawn, besides the background.
        scans: The scans, by the names that go beside them.
        grid: The grid that they are all on.
        caption: The picture's caption.
    """
    if unlabelled is not None:
        labels = np.where(labels == unlabelled, BACKGROUND, labels)
    label_values = np.unique(labels[labels != BACKGROUND])
    scenes = {
        name: _scene(labels, labels != BACKGROUND, scan, grid) for name, scan in scans.items()
    }
    first = next(iter(scenes.values()))
    window = [_marked_range(first.overlay, axis) for axis in range(3)]
    planes = _planes_to_draw(first.labels.shape)

    figure = new_figure(10, 2.8 * len(scans))
    rows = figure.subplots(len(scans), len(planes), squeeze=False)
    for column, plane in enumerate(planes):
        index = _most_disputed_index(first.overlay, first.overlay, plane)
        for row, scene in zip(rows, scenes.values(), strict=True):
            _draw_labels(row[column], _cut_slice(scene, plane, index, window), label_values)
        rows[0, column].set_title(_title(first, plane, index), fontsize=10)
    for row, name in zip(rows, scenes, strict=True):
        row[0].set_ylabel(name)
    return Picture.of(figure, caption)


def _scene(labels: np.ndarray, overlay: np.ndarray, scan: np.ndarray | None, grid: Grid) -> _Scene:
    """Give the images three axes, and turn them to RAS if they have geometry."""

    def turned(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        image = image.reshape(grid.shape3)
        if grid.affine is None:
            return image, grid.to_world
        return reoriented(image, grid.affine, np.eye(4))

    labels, affine = turned(labels)
    overlay, _ = turned(overlay)
    if scan is not None:
        scan, _ = turned(scan)
    return _Scene(labels, overlay, scan, affine, has_geometry=grid.affine is not None)


def _other_axes(axis: int) -> tuple[int, ...]:
    return tuple(other for other in range(3) if other != axis)


def _planes_to_draw(shape: tuple[int, ...]) -> list[int]:
    """Return the planes whose slices are more than a line. If there are none, return just one."""
    planes = [plane for plane in _PLANE_NAMES if min(np.delete(shape, plane)) > 1]
    return planes or [int(np.argmin(shape))]


def _marked_range(is_marked: np.ndarray, axis: int) -> slice:
    """Return the range of an axis that holds all marks, with a margin. With none, it is all."""
    length = is_marked.shape[axis]
    marked = np.flatnonzero(is_marked.any(axis=_other_axes(axis)))
    if not len(marked):
        return slice(0, length)
    return slice(max(marked[0] - _MARGIN, 0), min(marked[-1] + 1 + _MARGIN, length))


def _most_disputed_index(dissent: np.ndarray, is_marked: np.ndarray, plane: int) -> int:
    """Choose the slice with the most dissent. If there is none, choose the most marked one."""
    totals = dissent.sum(axis=_other_axes(plane), dtype=np.int64)
    if not totals.any():
        totals = is_marked.sum(axis=_other_axes(plane))
    return int(np.argmax(totals))


def _cut_slice(scene: _Scene, plane: int, index: int, window: list[slice]) -> _Slice:
    """Cut one slice from a scene, cropped to the window's range on each axis."""
    across, up = _other_axes(plane)
    longest_side = max(window[axis].stop - window[axis].start for axis in (across, up))
    step = math.ceil(longest_side / _MOST_PIXELS)
    selection: Any = tuple(index if axis == plane else window[axis] for axis in range(3))

    def cut(image: np.ndarray) -> np.ndarray:
        return image[selection][::step, ::step].T

    spacing = np.linalg.norm(scene.affine[:3, :3], axis=0)
    return _Slice(
        labels=cut(scene.labels),
        overlay=cut(scene.overlay),
        scan=None if scene.scan is None else cut(scene.scan),
        placing={
            "origin": "lower" if scene.has_geometry else "upper",
            "aspect": spacing[up] / spacing[across],
            "interpolation": "nearest",
        },
        side_letters=_AXIS_ENDS[across] + _AXIS_ENDS[up] if scene.has_geometry else "",
    )


def _draw_backdrop(panel: Any, shown: _Slice) -> None:
    """Draw the scan, or else black, and letter the sides."""
    panel.set(xticks=[], yticks=[], facecolor="black")
    if shown.scan is not None:
        show_grey(panel, shown.scan, **shown.placing)
    if not shown.side_letters:
        return
    for letter, place in zip(shown.side_letters, _LETTER_PLACES, strict=True):
        panel.text(
            *place,
            letter,
            transform=panel.transAxes,
            color="white",
            ha="center",
            va="center",
            weight="bold",
        )


def _draw_labels(panel: Any, shown: _Slice, label_values: np.ndarray) -> None:
    """Tint and outline each label. Its place in `label_values` chooses its colour."""
    _draw_backdrop(panel, shown)
    colours = np.searchsorted(label_values, shown.labels) % len(COLOURS)
    colours = np.ma.masked_where(shown.labels == BACKGROUND, colours)
    panel.imshow(
        colours,
        cmap=ListedColormap(COLOURS),
        vmin=-0.5,
        vmax=len(COLOURS) - 0.5,
        alpha=0.6 if shown.scan is None else 0.2,
        **shown.placing,
    )
    panel.add_collection(_outlines(shown.labels, colours.filled(_NO_COLOUR)), autolim=False)


def _draw_dissent(panel: Any, shown: _Slice) -> Any:
    """Draw a heat map where the raters differ, and return it for the colour bar."""
    _draw_backdrop(panel, shown)
    dissent = np.ma.masked_equal(shown.overlay, 0)
    viridis = colormaps["viridis"]
    return panel.imshow(dissent, cmap=viridis, vmin=0, vmax=_MOST_DISSENT, **shown.placing)


def _title(scene: _Scene, plane: int, index: int) -> str:
    """Say where a slice is: by its centre's position, or by its index if there is no geometry."""
    shape = scene.labels.shape
    axis_name = "xyz"[plane]
    if not scene.has_geometry:
        return f"{axis_name} = {index}" if shape[plane] > 1 else ""
    centre = np.append((np.array(shape) - 1) / 2, 1)
    centre[plane] = index
    position = (scene.affine @ centre)[plane]
    return f"{_PLANE_NAMES[plane]}, {axis_name} = {position:.0f} mm"


def _outlines(labels: np.ndarray, colours: np.ndarray) -> LineCollection:
    """Return the pixel edges between different labels, each in the later of its sides' colours."""
    # A border of background closes the outlines of labels that touch the slice's edge.
    labels = np.pad(labels, 1)
    colours = np.pad(colours, 1, constant_values=_NO_COLOUR)
    edges = []
    edge_colours = []
    # Each pixel is compared with the one in the next row, and then the one in the next column.
    for axis, (row_step, column_step) in enumerate([(1, 0), (0, 1)]):
        row, column = np.nonzero(np.diff(labels, axis=axis))
        # Points are (x, y), and subtracting 1 undoes the border.
        midpoints = np.column_stack([column + column_step / 2, row + row_step / 2]) - 1
        half_edge = np.array([row_step, column_step]) / 2
        edges.append(np.stack([midpoints - half_edge, midpoints + half_edge], axis=1))
        neighbour_colours = colours[row + row_step, column + column_step]
        edge_colours.append(np.maximum(colours[row, column], neighbour_colours))
    line_colours: Any = np.array(COLOURS)[np.concatenate(edge_colours)]
    return LineCollection(list(np.concatenate(edges)), colors=line_colours, linewidths=1)
