"""Converting between a file's segments and a label image, and applying --segment.

A label is "chosen" if --segment names it. Without that flag, every label is chosen.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fusion.core.errors import InputError, OutputError
from fusion.core.notices import warn
from fusion.core.patterns import distinct
from fusion.core.text import listed
from fusion.files.reading import Reading
from fusion.formats.images.grid import Grid
from fusion.formats.images.label_values import remapped, unlabelled_value
from fusion.formats.images.legend import Legend, legend_with_defaults, name_key, renamed
from fusion.formats.images.segments import Segment, painted, union
from fusion.formats.images.volume import Volume


def is_chosen(legend: Legend, reading: Reading) -> bool:
    """Tell whether a label is chosen. --segment may give its name from before or after --rename."""
    if reading.flags.segment is None:
        return True
    new_name = renamed(legend, reading.flags.rename).name
    return name_key(reading.flags.segment) in (name_key(legend.name), name_key(new_name))


def chosen_legends(legends: dict[int, Legend], reading: Reading) -> dict[int, Legend]:
    """Return all of a file's legends, or with --segment only the chosen one, as label 1."""
    if reading.flags.segment is None:
        return legends
    values = _chosen_values(legends, reading)
    return {1: legends[values[0]]} if values else {}


def _chosen_values(legends: Mapping[int, Legend], reading: Reading) -> list[int]:
    """Return the values of the chosen labels. Several may have the same name."""
    return [value for value, legend in legends.items() if is_chosen(legend, reading)]


def volume_from_segments(
    name: str, grid: Grid, segments: Sequence[Segment], reading: Reading
) -> Volume:
    """Return a label image of a file's segments, or with --segment a mask of the chosen one."""
    if not reading.flags.stack:
        _warn_of_repeated_names(name, segments)
    legends = chosen_legends({segment.value: segment.legend for segment in segments}, reading)

    if reading.flags.segment is None:
        labels, overlap = painted(segments, grid.shape3)
        return Volume(
            name, labels, grid, legends, is_cropped=True, segments=segments, overlap=overlap
        )

    if not legends:
        segment_names = listed(segment.legend.name for segment in segments)
        warn(f"{name} has no segment '{reading.flags.segment}', only {segment_names}.")
    chosen = [segment for segment in segments if is_chosen(segment.legend, reading)]
    return Volume(name, union(chosen, grid.shape3), grid, legends, is_cropped=True)


def _warn_of_repeated_names(file_name: str, segments: Sequence[Segment]) -> None:
    """Warn if several of a file's segments have one name, since they will become one label."""
    name_counts = Counter(name_key(segment.legend.name) for segment in segments)
    repeated = [name for name, count in name_counts.items() if count > 1]
    if repeated:
        warn(
            f"{file_name} has several segments called {listed(repeated)}. Those of one name are "
            "joined."
        )


def only_chosen(volume: Volume, reading: Reading) -> Volume:
    """Apply --segment to an image of integer labels, so that the others become background.

    Voxels with the --unlabelled value keep it.
    """
    if reading.flags.segment is None:
        return volume
    if volume.legends:
        return _chosen_by_file_names(volume, reading)
    return _chosen_by_shared_names(volume, reading)


def _chosen_by_file_names(volume: Volume, reading: Reading) -> Volume:
    """Return a mask of the chosen label, for an image that names its labels."""
    unlabelled = unlabelled_value(reading)
    values = _chosen_values(volume.legends, reading)
    if not values:
        warn(f"{volume.name} has no segment '{reading.flags.segment}'.")
    mask = mask_of(volume, values).data
    if unlabelled is not None:
        mask = np.where(volume.data == unlabelled, volume.data, mask)
    return replace(volume, data=mask, legends=chosen_legends(volume.legends, reading))


def _chosen_by_shared_names(volume: Volume, reading: Reading) -> Volume:
    """Keep only the chosen label, for an image that does not name its labels.

    An image with just one label is taken to be a mask of the chosen one. Any other image needs
    names from elsewhere, such as --label-names.
    """
    unlabelled = unlabelled_value(reading)
    labels = set(distinct(volume.data).tolist()) - {0, unlabelled}
    if len(labels) < 2:
        return volume

    shared_legends = reading.internal.legends
    values = _chosen_values(shared_legends, reading)
    # A lone name may be another file's chosen segment, whose value 1 means nothing in this image.
    if not values or len(shared_legends) < 2:
        raise InputError(
            f"--segment: {volume.name} has the labels {listed(sorted(labels))}, and no names for "
            f"them. Say which is '{reading.flags.segment}' with --label-names."
        )
    to_background = {label: 0 for label in labels if label not in values}
    return replace(volume, data=remapped(volume.data, to_background))


def mask_of(volume: Volume, values: Iterable[int]) -> Volume:
    """Return a mask of some of a volume's labels, including where other segments overlap them."""
    wanted = set(values)
    if volume.segments is None:
        mask = np.isin(volume.data, list(wanted)).view(np.uint8)
    else:
        segments = [segment for segment in volume.segments if segment.value in wanted]
        mask = union(segments, volume.grid.shape3)
    return replace(volume, data=mask, legends={}, palette={}, segments=None, overlap=None)


def segments_of(data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> list[Segment]:
    """Split a label image into a segment for each label that is used or named, other than 0."""
    if data.dtype.kind not in "iu":
        raise OutputError("Segments are whole-number labels. For fractions, use .nii.gz.")
    labels = data.reshape(grid.shape3)
    values = sorted({*distinct(data).tolist(), *legends} - {0})
    return [
        Segment.of(value, legend_with_defaults(value, legends), labels == value) for value in values
    ]
