"""Split one image that holds every rater's labels, as --stack asks."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from fusion.core.errors import InputError
from fusion.core.text import counted, listed
from fusion.files.reading import Reading, describe_source, with_flags
from fusion.formats.images.access import load_image
from fusion.formats.images.legend import Legend, name_key
from fusion.formats.images.not_labels import refuse_classes
from fusion.formats.images.segmentations import mask_of
from fusion.formats.images.segments import Segment
from fusion.formats.images.volume import Volume


def unstack(source: Any, reading: Reading) -> list[tuple[str, Any]]:
    """Return (rater, volume) pairs, from an image's segments or else from its last axis."""
    stack = load_image(source, describe_source(source), with_flags(reading, segment=None))
    if stack.segments is not None:
        return _segments_as_raters(stack, reading)
    if reading.flags.segment is not None:
        raise InputError(f"--segment: {stack.name} has volumes, and no segments to choose among.")
    return _volumes_as_raters(stack)


def _volumes_as_raters(stack: Volume) -> list[tuple[str, Any]]:
    """Make a rater of each volume along the last axis. They are numbered from 1."""
    shape = stack.data.shape
    # The first three axes of an image with geometry are space. A bare array may have fewer.
    fewest_axes = 2 if stack.grid.affine is None else 4
    if len(shape) < fewest_axes or shape[-1] < 2:
        raise InputError(
            f"{stack.name} has shape {'×'.join(map(str, shape))}, but --stack needs raters along a "
            "fourth axis."
        )
    if len(shape) > 3:
        refuse_classes(stack.data, stack.name)

    spatial_shape = shape[:1] if stack.grid.on_surface else shape[:-1][:3]
    grid = replace(stack.grid, shape=spatial_shape)
    raters = []
    for index in range(shape[-1]):
        rater = str(index + 1)
        name = f"{stack.name}, volume {rater}"
        raters.append((rater, replace(stack, name=name, data=stack.data[..., index], grid=grid)))
    return raters


def _segments_as_raters(stack: Volume, reading: Reading) -> list[tuple[str, Any]]:
    """Make a rater of each segment, or of each that a --segment such as 'GTV*' matches."""
    segments = stack.segments or []
    pattern = reading.flags.segment or "*"
    chosen = [
        segment
        for segment in segments
        if fnmatchcase(name_key(segment.legend.name), name_key(pattern))
    ]
    if len(chosen) < 2:
        raise InputError(
            f"--stack needs a segment for each rater, but {stack.name} has "
            f"{counted(len(chosen), 'segment')} like '{pattern}', among "
            f"{listed(segment.legend.name for segment in segments)}."
        )

    legends = {1: _consensus_legend(chosen, reading)}
    names = [segment.legend.name for segment in chosen]
    raters = []
    for name, segment in zip(names, chosen, strict=True):
        rater = name if names.count(name) == 1 else f"{name}#{segment.value}"
        mask = mask_of(stack, [segment.value])
        raters.append((rater, replace(mask, name=f"{stack.name}, {name}", legends=legends)))
    return raters


def _consensus_legend(segments: Sequence[Segment], reading: Reading) -> Legend:
    """Describe the result's one label by the colour, codes and role that all segments share."""
    legends = [segment.legend for segment in segments]
    return Legend(
        name=reading.internal.legends.get(1, Legend("consensus")).name,
        color=_only_value({legend.color for legend in legends}),
        terminology=_only_value({legend.terminology for legend in legends}),
        role=_only_value({legend.role for legend in legends}),
    )


def _only_value(values: set[str | None]) -> str | None:
    return values.pop() if len(values) == 1 else None
