"""Read a DICOM SEG of any of its three types.

In a binary or fractional SEG, each frame belongs to one segment, and holds its mask or its
fractions. In a label map, each frame is a whole slice, and holds the segments' numbers.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.patterns import distinct
from fusion.files.reading import Reading
from fusion.formats.images.dicom import codes
from fusion.formats.images.dicom.datasets import pydicom
from fusion.formats.images.dicom.seg_frames import functional_groups, place_frames
from fusion.formats.images.grid import Grid
from fusion.formats.images.legend import Legend
from fusion.formats.images.segmentations import chosen_legends, is_chosen, volume_from_segments
from fusion.formats.images.segments import Segment
from fusion.formats.images.volume import Volume


def legends_of(dataset: Any) -> dict[int, Legend]:
    """Return each segment's legend, by its label.

    A label map describes its background as a segment too, and that one is left out. A segment's
    label is its number, except that any other segment numbered 0 gets one above all the rest.
    """
    background = _background_number(dataset) if _is_label_map(dataset) else None
    legends = {}
    for description in dataset.SegmentSequence:
        if description.SegmentNumber == background:
            continue
        value = int(description.SegmentNumber)
        if value == 0:
            value = max(_segment_numbers(dataset)) + 1
        legends[value] = Legend(
            name=str(description.get("SegmentLabel") or f"segment {description.SegmentNumber}"),
            color=codes.color_of(description.get("RecommendedDisplayCIELabValue")),
            terminology=codes.terminology_of(description, codes.SEG_TYPE),
        )
    return legends


def _is_label_map(dataset: Any) -> bool:
    return bool(dataset.SegmentationType == "LABELMAP")


def _background_number(label_map: Any) -> int:
    return label_map.get("PixelPaddingValue", 0)


def _segment_numbers(dataset: Any) -> list[int]:
    return [int(description.SegmentNumber) for description in dataset.SegmentSequence]


def read(dataset: Any, name: str, reading: Reading) -> Volume:
    """Read a SEG as segments, or with --soft as probabilities. `name` is for messages."""
    grid, slice_indices = place_frames(dataset, name, reading)
    reading.check_limit("voxels", math.prod(grid.shape), f"Voxels in {name}")
    legends = legends_of(dataset)
    frames = _decode_frames(dataset, len(slice_indices), name)
    segments = list(_stored_segments(dataset, frames, slice_indices, legends, name))

    # This is the stored value that means "wholly inside". Only a fractional SEG states one.
    full_value = int(dataset.get("MaximumFractionalValue") or 1)
    if reading.flags.soft:
        return _probabilities(name, grid, segments, full_value, reading)
    masks = [_thresholded(segment, full_value, name, reading) for segment in segments]
    return replace(volume_from_segments(name, grid, masks, reading), is_thresholded=True)


def _decode_frames(dataset: Any, frame_count: int, name: str) -> np.ndarray:
    """Return the stored pixels, as (frames, rows, columns) even if there is only one frame."""
    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax.is_compressed and not pydicom.pixels.get_decoder(syntax).is_available:
        raise InputError(
            f"{name} is compressed as {syntax.name}, which needs more of pydicom's plugins: "
            'pip install "highdicom[libjpeg]"'
        )
    return dataset.pixel_array.reshape(frame_count, dataset.Rows, dataset.Columns)


def _stored_segments(
    dataset: Any,
    frames: np.ndarray,
    slice_indices: np.ndarray,
    legends: dict[int, Legend],
    name: str,
) -> Iterator[Segment]:
    """Yield each segment with its stored values, which for a fractional SEG are not yet a mask."""
    described_numbers = set(_segment_numbers(dataset))
    is_label_map = _is_label_map(dataset)
    if is_label_map:
        used_numbers = set(distinct(frames).tolist()) - {_background_number(dataset)}
    else:
        groups = functional_groups(dataset, "SegmentIdentificationSequence")
        segment_of_frame = np.array([group.ReferencedSegmentNumber for group in groups])
        used_numbers = set(segment_of_frame.tolist())
    undescribed = used_numbers - described_numbers
    if undescribed:
        raise InputError(
            f"{name} has voxels of segment {min(undescribed)}, but does not describe it."
        )

    for value, legend in legends.items():
        # The only label that differs from its segment's number is that of segment 0.
        number = value if value in described_numbers else 0
        if is_label_map:
            yield _stack_frames(value, legend, frames == number, slice_indices, name)
        else:
            in_segment = segment_of_frame == number
            yield _stack_frames(value, legend, frames[in_segment], slice_indices[in_segment], name)


def _stack_frames(
    value: int, legend: Legend, frames: np.ndarray, slice_indices: np.ndarray, name: str
) -> Segment:
    """Make a segment from its (frames, rows, columns). Slices that have no frame are empty."""
    if len(set(slice_indices.tolist())) < len(slice_indices):
        raise InputError(f"{name} has several frames of one slice, as a time series would.")
    first_slice = last_slice = 0
    if len(slice_indices) > 0:
        first_slice = int(slice_indices.min())
        last_slice = int(slice_indices.max())
    stack = np.zeros((last_slice - first_slice + 1, *frames.shape[1:]), frames.dtype)
    stack[slice_indices - first_slice] = frames
    return Segment.of(value, legend, stack.T, corner=(0, 0, first_slice))


def _thresholded(segment: Segment, full_value: int, name: str, reading: Reading) -> Segment:
    """Turn a segment's stored values into a mask. Only true fractions need --threshold."""
    stored = segment.inside
    if np.all((stored == 0) | (stored == full_value)):
        return replace(segment, inside=stored != 0)
    threshold = reading.flags.threshold
    if threshold is None or not 0 < threshold <= 1:
        raise InputError(
            f"{name} is a fractional SEG, whose values are shares from 0 to 1. Add --threshold "
            "0.5, or fuse such files with --soft."
        )
    return replace(segment, inside=stored >= threshold * full_value)


def _probabilities(
    name: str, grid: Grid, segments: list[Segment], full_value: int, reading: Reading
) -> Volume:
    """Return an (x, y, z, classes) volume: the background first, and then each chosen segment."""
    chosen = [segment for segment in segments if is_chosen(segment.legend, reading)]
    if not chosen:
        raise InputError(f"{name} has no segment '{reading.flags.segment}'.")
    reading.check_limit("voxels", math.prod(grid.shape) * len(chosen), f"Values in {name}")

    data = np.zeros((*grid.shape, len(chosen) + 1), np.float32, order="F")
    for class_index, segment in enumerate(chosen, 1):
        data[..., class_index][segment.box] = segment.inside / np.float32(full_value)
    data[..., 0] = (1 - data.sum(axis=-1)).clip(min=0)

    by_label = chosen_legends({segment.value: segment.legend for segment in segments}, reading)
    by_class = dict(enumerate(by_label.values(), 1))
    return Volume(name, data, replace(grid, shape=data.shape), by_class, is_cropped=True)
