"""From a file's segments to a `Volume`, and from a label image back to segments."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fusion.core.errors import InputError, OutputError
from fusion.core.notices import warn
from fusion.core.patterns import distinct
from fusion.core.text import listed
from fusion.files.reading import Reading
from fusion.formats.images.grid import Grid
from fusion.formats.images.label_values import remapped, unlabelled_value
from fusion.formats.images.legend import Legend, name_key, named, renamed
from fusion.formats.images.segments import Segment, painted, union
from fusion.formats.images.volume import Volume


def chosen_legends(legends: dict[int, Legend], reading: Reading) -> dict[int, Legend]:
    """A file's labels; with --segment, that one alone as label 1."""
    if reading.flags.segment is None:
        return legends
    found = [legend for legend in legends.values() if is_chosen(legend, reading)]
    return {1: found[0]} if found else {}


def is_chosen(legend: Legend, reading: Reading) -> bool:
    """Without --segment, every label is."""
    if reading.flags.segment is None:
        return True
    names = legend.name, renamed(legend, reading.flags.rename).name
    return name_key(reading.flags.segment) in map(name_key, names)


def segmented(name: str, grid: Grid, segments: Sequence[Segment], reading: Reading) -> Volume:
    """One label image of all the segments, or with --segment, of that one alone."""
    legends = chosen_legends({segment.value: segment.legend for segment in segments}, reading)
    names = Counter(name_key(legend.name) for legend in (s.legend for s in segments))
    if not reading.flags.stack and (twice := [title for title, n in names.items() if n > 1]):
        warn(f"{name} has several segments called {listed(twice)}. Those of one name are joined.")
    if reading.flags.segment is None:
        labels, overlap = painted(segments, grid.shape3)
        return Volume(
            name, labels, grid, legends, is_cropped=True, segments=segments, overlap=overlap
        )
    if not legends:
        others = listed(segment.legend.name for segment in segments)
        warn(f"{name} has no segment '{reading.flags.segment}', only {others}.")
    chosen = (segment for segment in segments if is_chosen(segment.legend, reading))
    return Volume(name, union(chosen, grid.shape3), grid, legends, is_cropped=True)


def only_chosen(volume: Volume, reading: Reading) -> Volume:
    """With --segment, that label alone of an image of whole numbers. A mask is taken to be it."""
    if reading.flags.segment is None:
        return volume
    unlabelled = unlabelled_value(reading)
    if volume.legends:
        values = [value for value, legend in volume.legends.items() if is_chosen(legend, reading)]
        if not values:
            warn(f"{volume.name} has no segment '{reading.flags.segment}'.")
        mask = mask_of(volume, values).data
        if unlabelled is not None:
            mask = np.where(volume.data == unlabelled, volume.data, mask)
        return replace(volume, data=mask, legends=chosen_legends(volume.legends, reading))
    if len(used := set(distinct(volume.data).tolist()) - {0, unlabelled}) < 2:
        return volume
    values = [
        value for value, legend in reading.internal.legends.items() if is_chosen(legend, reading)
    ]
    if not values or len(reading.internal.legends) < 2:
        raise InputError(
            f"--segment: {volume.name} has the labels {listed(sorted(used))}, and no names for "
            f"them. Say which is '{reading.flags.segment}' with --label-names."
        )
    return replace(volume, data=remapped(volume.data, dict.fromkeys(used - {*values}, 0)))


def mask_of(volume: Volume, values: Iterable[int]) -> Volume:
    """A mask of some of a volume's labels, even where others overlap them."""
    wanted = set(values)
    if volume.segments is None:
        data = np.isin(volume.data, list(wanted)).view(np.uint8)
    else:
        data = union((s for s in volume.segments if s.value in wanted), volume.grid.shape3)
    return replace(volume, data=data, legends={}, palette={}, segments=None, overlap=None)


def segments_of(data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> list[Segment]:
    """A segment for each label that is used or has a name."""
    if data.dtype.kind not in "iu":
        raise OutputError("Segments are whole-number labels. For fractions, use .nii.gz.")
    labels, values = data.reshape(grid.shape3), sorted({*distinct(data).tolist(), *legends} - {0})
    return [Segment.of(value, named(value, legends), labels == value) for value in values]
