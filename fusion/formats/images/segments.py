"""Named structures, which may overlap, as Slicer and DICOM files hold them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fusion.formats.images.legend import Legend

Box = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Segment:
    """One structure, kept as the least box that holds it.

    Attributes:
        value: Its label, which no other segment of the file has.
        inside: The box's voxels: whether each is in it, or for a fractional one how much.
    """

    value: int
    legend: Legend
    box: Box
    inside: np.ndarray

    @classmethod
    def of(
        cls, value: int, legend: Legend, image: np.ndarray, corner: Sequence[int] = (0, 0, 0)
    ) -> Segment:
        """From a 3-D image, or from a part of one that starts at `corner`."""
        box = []
        for axis in range(3):
            used = np.flatnonzero(image.any(axis=tuple({0, 1, 2} - {axis})))
            box.append(slice(int(used[0]), int(used[-1]) + 1) if len(used) else slice(0, 0))
        placed = (slice(b.start + c, b.stop + c) for b, c in zip(box, corner, strict=True))
        return cls(value, legend, tuple(placed), image[tuple(box)].copy("F"))


def union(segments: Iterable[Segment], shape: tuple[int, ...]) -> np.ndarray:
    mask = np.zeros(shape, bool, order="F")
    for segment in segments:
        mask[segment.box] |= segment.inside
    return mask.view(np.uint8)


def painted(segments: Sequence[Segment], shape: tuple[int, ...]) -> tuple[np.ndarray, str | None]:
    """One label image, and if any segments overlap, the names of the first two that do."""
    by_value = {segment.value: segment.legend.name for segment in segments}
    labels, overlap = np.zeros(shape, np.min_scalar_type(max(by_value, default=1)), order="F"), None
    for segment in segments:
        part = labels[segment.box]
        if not overlap and (beneath := int(part[segment.inside].max(initial=0))):
            overlap = f"'{by_value[beneath]}' and '{segment.legend.name}'"
        part[segment.inside] = segment.value
    return labels, overlap


def in_layers(
    segments: Sequence[Segment], shape: tuple[int, ...]
) -> tuple[list[np.ndarray], list[int]]:
    """Label images without overlaps that together hold the segments, and each one's layer."""
    kind = np.min_scalar_type(max((segment.value for segment in segments), default=1))
    layers, places = [np.zeros(shape, kind, order="F")], []
    for segment in segments:
        free = (n for n, layer in enumerate(layers) if not layer[segment.box][segment.inside].any())
        places.append(next(free, len(layers)))
        if places[-1] == len(layers):
            layers.append(np.zeros(shape, kind, order="F"))
        layers[places[-1]][segment.box][segment.inside] = segment.value
    return layers, places
