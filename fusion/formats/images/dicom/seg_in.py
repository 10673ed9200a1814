"""Reading a DICOM SEG: binary, fractional or a label map."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.patterns import distinct
from fusion.files.reading import Reading
from fusion.formats.images.dicom import codes, datasets
from fusion.formats.images.dicom.reference import given_reference
from fusion.formats.images.grid import Grid
from fusion.formats.images.legend import Legend
from fusion.formats.images.segmentations import chosen_legends, is_chosen, segmented
from fusion.formats.images.segments import Segment
from fusion.formats.images.volume import Volume

TYPE = "SegmentedPropertyTypeCodeSequence"


def legends_of(dataset: Any) -> dict[int, Legend]:
    """Without a label map's background, which is described as a segment too."""
    background = dataset.get("PixelPaddingValue", 0) if _is_label_map(dataset) else None
    return {
        int(item.SegmentNumber) or _spare_value(dataset): Legend(
            str(item.get("SegmentLabel") or f"segment {item.SegmentNumber}"),
            codes.color_of(item.get("RecommendedDisplayCIELabValue")),
            codes.terminology_of(item, TYPE),
        )
        for item in dataset.SegmentSequence
        if item.SegmentNumber != background
    }


def _is_label_map(dataset: Any) -> bool:
    return bool(dataset.SegmentationType == "LABELMAP")


def _spare_value(dataset: Any) -> int:
    """For a segment numbered 0 that is not the background."""
    return 1 + max(int(item.SegmentNumber) for item in dataset.SegmentSequence)


def read(dataset: Any, name: str, reading: Reading) -> Volume:
    grid, slices = _placed(dataset, name, reading)
    reading.check_limit("voxels", math.prod(grid.shape), f"Voxels in {name}")
    legends, frames = legends_of(dataset), _frames(dataset, name, len(slices))
    segments = [*_segments(dataset, frames, slices, legends, name)]
    full = int(dataset.get("MaximumFractionalValue") or 1)
    if reading.flags.soft:
        return _probabilities(name, grid, segments, full, reading)
    masks = [replace(s, inside=_mask(s.inside, full, name, reading)) for s in segments]
    return replace(segmented(name, grid, masks, reading), is_thresholded=True)


def _groups(dataset: Any, keyword: str) -> list[Any]:
    """Each frame's item of a functional group, be it shared or the frame's own."""
    shared = next(iter(dataset.get("SharedFunctionalGroupsSequence") or [{}])).get(keyword)
    own = (frame.get(keyword) or shared for frame in dataset.PerFrameFunctionalGroupsSequence)
    return [items[0] if items else None for items in own]


def _placed(dataset: Any, name: str, reading: Reading) -> tuple[Grid, np.ndarray]:
    """The least grid that holds the frames, and each frame's slice in it."""
    # A slide may have no groups for its frames at all.
    is_slide = "TotalPixelMatrixRows" in dataset
    if is_slide or None in (positions := _groups(dataset, "PlanePositionSequence")):
        raise InputError(
            f"{name} is a SEG of a slide or of an image with no place in a patient, which Fusion "
            "does not read. Export it as TIFF."
        )
    places = np.array([item.ImagePositionPatient for item in positions], float)
    turns = [item.ImageOrientationPatient for item in _groups(dataset, "PlaneOrientationSequence")]
    measures = _groups(dataset, "PixelMeasuresSequence")
    layouts = [[*turn, *item.PixelSpacing] for turn, item in zip(turns, measures, strict=True)]
    normal = datasets.normal_of(turns[0])
    heights = places @ normal
    gap = datasets.gap_between(heights, *_stated_gaps(measures[0], normal, reading))
    slices = np.rint((heights - heights.min()) / gap).astype(int)
    origin, last = places[slices.argmin()], places[slices.argmax()]
    step = (last - origin) / slices.max() if slices.any() else gap * normal  # with any gantry tilt
    strays = np.abs(places - origin - slices[:, None] * step).max()
    if np.ptp(np.array(layouts, float), axis=0).max() > 1e-3 or strays > datasets.IN_PLACE * gap:
        raise InputError(f"{name}: its frames are not evenly spaced and parallel, so are no grid.")
    affine = datasets.affine_of(turns[0], measures[0].PixelSpacing, origin, step)
    identity = datasets.identity_of(dataset, dataset.get("FrameOfReferenceUID"))
    shape = int(dataset.Columns), int(dataset.Rows), int(slices.max()) + 1
    if not (grid := Grid(shape, affine, identity=identity)).is_sound:
        raise InputError(f"{name} has no usable geometry. Mend its header.")
    return grid, slices


def _stated_gaps(measures: Any, normal: np.ndarray, reading: Reading) -> tuple[Any, Any]:
    """The spacing of the slices, which the scan knows better than the SEG, and their thickness."""
    spacing = datasets.number(measures.get("SpacingBetweenSlices"))
    if (reference := given_reference(reading)) and not reference.is_cropped:
        along = np.abs((normal * [-1, -1, 1]) @ reference.grid.to_world[:3, :3])
        if np.sort(along)[1] < 1e-3 * along.max():
            spacing = float(along.max())
    return spacing, datasets.number(measures.get("SliceThickness"))


def _frames(dataset: Any, name: str, count: int) -> np.ndarray:
    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax.is_compressed and not datasets.pydicom.pixels.get_decoder(syntax).is_available:
        raise InputError(
            f"{name} is compressed as {syntax.name}, which needs more of pydicom's plugins: "
            'pip install "highdicom[libjpeg]"'
        )
    return dataset.pixel_array.reshape(count, dataset.Rows, dataset.Columns)


def _segments(
    dataset: Any, frames: np.ndarray, slices: np.ndarray, legends: dict[int, Legend], name: str
) -> Iterator[Segment]:
    """With the stored values, which for a fractional SEG are not yet a mask."""
    numbers = [int(item.SegmentNumber) for item in dataset.SegmentSequence]
    if is_map := _is_label_map(dataset):
        used = set(distinct(frames).tolist()) - {dataset.get("PixelPaddingValue", 0)}
    else:
        items = _groups(dataset, "SegmentIdentificationSequence")
        owners = np.array([item.ReferencedSegmentNumber for item in items])
        used = set(owners.tolist())
    for stray in sorted(used - set(numbers)):
        raise InputError(f"{name} has voxels of segment {stray}, but does not describe it.")
    for value, legend in legends.items():
        number = value if value in numbers else 0
        own, at = (
            (frames == number, slices)
            if is_map
            else (frames[owners == number], slices[owners == number])
        )
        if len(set(at.tolist())) < len(at):
            raise InputError(f"{name} has several frames of one slice, as a time series would.")
        low, high = (at.min(), at.max()) if len(at) else (0, 0)
        stack = np.zeros((high - low + 1, *frames.shape[1:]), own.dtype)
        stack[at - low] = own
        yield Segment.of(value, legend, stack.T, (0, 0, int(low)))


def _mask(stored: np.ndarray, full: int, name: str, reading: Reading) -> np.ndarray:
    threshold = reading.flags.threshold
    if np.all((stored == 0) | (stored == full)):
        return stored != 0
    if threshold is None or not 0 < threshold <= 1:
        raise InputError(
            f"{name} is a fractional SEG, whose values are shares from 0 to 1. Add --threshold "
            "0.5, or fuse such files with --soft."
        )
    return stored >= threshold * full


def _probabilities(
    name: str, grid: Grid, segments: list[Segment], full: int, reading: Reading
) -> Volume:
    """The background, and then each segment, along a fourth axis."""
    legends = chosen_legends({s.value: s.legend for s in segments}, reading)
    chosen = [s for s in segments if is_chosen(s.legend, reading)]
    if not chosen:
        raise InputError(f"{name} has no segment '{reading.flags.segment}'.")
    reading.check_limit("voxels", math.prod(grid.shape) * len(chosen), f"Values in {name}")
    data = np.zeros((*grid.shape, len(chosen) + 1), np.float32, order="F")
    for place, segment in enumerate(chosen, 1):
        data[..., place][segment.box] = segment.inside / np.float32(full)
    data[..., 0] = (1 - data.sum(axis=-1)).clip(min=0)
    legends = dict(enumerate(legends.values(), 1))
    return Volume(name, data, replace(grid, shape=data.shape), legends, is_cropped=True)
