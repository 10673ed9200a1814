"""Named structures, which may overlap, as Slicer and DICOM files hold them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fusion.formats.images.legend import Legend

#: A part of an image, as a slice along each axis.
Box = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Segment:
    """One structure. Only the voxels in its bounding box are kept.

    Attributes:
        value: Its label, which no other segment of the file has.
        legend: Its name and colour.
        box: Its bounding box in the whole image.
        inside: Whether each voxel of the box belongs to it, or for a fractional segment, how much.
    """

    value: int
    legend: Legend
    box: Box
    inside: np.ndarray

    @classmethod
    def of(
        cls, value: int, legend: Legend, image: np.ndarray, corner: Sequence[int] = (0, 0, 0)
    ) -> Segment:
        """Make a segment from a 3-D mask, or from the part of one that starts at `corner`."""
        box_in_part = _bounding_box(image)
        box_in_whole = tuple(
            slice(extent.start + offset, extent.stop + offset)
            for extent, offset in zip(box_in_part, corner, strict=True)
        )
        return cls(value, legend, box_in_whole, image[box_in_part].copy("F"))


def _bounding_box(image: np.ndarray) -> Box:
    """Return the smallest box that holds a 3-D image's non-zero voxels. It may be empty."""
    box = []
    for axis in range(3):
        other_axes = tuple(other for other in range(3) if other != axis)
        occupied = np.flatnonzero(image.any(axis=other_axes))
        if len(occupied):
            box.append(slice(int(occupied[0]), int(occupied[-1]) + 1))
        else:
            box.append(slice(0, 0))
    return tuple(box)


def union(segments: Iterable[Segment], shape: tuple[int, ...]) -> np.ndarray:
    """Return a uint8 mask of the voxels that are in any of the segments."""
    mask = np.zeros(shape, bool, order="F")
    for segment in segments:
        mask[segment.box] |= segment.inside
    return mask.view(np.uint8)


def painted(segments: Sequence[Segment], shape: tuple[int, ...]) -> tuple[np.ndarray, str | None]:
    """Paint segments into one label image, with later ones on top.

    Returns:
        The image, and the names of the first two segments that overlap, as in "'liver' and
        'tumour'". The names are None if no segments overlap.
    """
    name_by_value = {segment.value: segment.legend.name for segment in segments}
    labels = np.zeros(shape, _label_type(segments), order="F")
    overlap = None
    for segment in segments:
        labels_in_box = labels[segment.box]
        if overlap is None:
            value_beneath = int(labels_in_box[segment.inside].max(initial=0))
            if value_beneath:
                overlap = f"'{name_by_value[value_beneath]}' and '{segment.legend.name}'"
        labels_in_box[segment.inside] = segment.value
    return labels, overlap


def in_layers(
    segments: Sequence[Segment], shape: tuple[int, ...]
) -> tuple[list[np.ndarray], list[int]]:
    """Paint segments into several label images, called layers, so that none is covered.

    Returns:
        The layers, of which there is at least one, and the index of each segment's layer.
    """
    dtype = _label_type(segments)
    layers = [np.zeros(shape, dtype, order="F")]
    layer_indices = []
    for segment in segments:
        index = _first_free_layer(layers, segment)
        if index is None:
            index = len(layers)
            layers.append(np.zeros(shape, dtype, order="F"))
        labels_in_box = layers[index][segment.box]
        labels_in_box[segment.inside] = segment.value
        layer_indices.append(index)
    return layers, layer_indices


def _first_free_layer(layers: Sequence[np.ndarray], segment: Segment) -> int | None:
    """Return the index of the first layer in which a segment would overlap nothing, or None."""
    for index, layer in enumerate(layers):
        if not layer[segment.box][segment.inside].any():
            return index
    return None


def _label_type(segments: Sequence[Segment]) -> np.dtype:
    """Return the smallest integer type that holds the segments' largest value."""
    return np.min_scalar_type(max((segment.value for segment in segments), default=1))
