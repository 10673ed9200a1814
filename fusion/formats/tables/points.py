"""Reading the columns that hold points, and the images or time segments that the points are in."""

from collections.abc import Mapping

import numpy as np

from fusion.core.errors import InputError, OptionError
from fusion.files.reading import Reading
from fusion.formats.tables.table import Column, Table

#: The image's name in a table that has no image column.
ONLY_IMAGE = "image"
AXES = ("x", "y", "z")

# The length of a time segment in seconds, unless --segment-length says otherwise.
_DEFAULT_SEGMENT_LENGTH = 0.4
# A coordinate, or a time in seconds, of more than this is taken to be a mistake.
_LARGEST_COORDINATE = 1e30
_LARGEST_TIME = 1e12
# This keeps a time on a boundary in the segment that starts there: 1.2 / 0.4 is just under 3.
_ROUNDING_ALLOWANCE = 1e-9


def id_column(table: Table, roles: Mapping[str, int], role: str, default: str) -> Column:
    """Return a role's column of ids. If it has none, every row gets the id `default`."""
    if role in roles:
        return table.ids(roles[role])
    return Column(np.zeros(len(table), int), [default], np.array([default], object))


def coordinates_of(table: Table, roles: Mapping[str, int]) -> np.ndarray:
    """Return the (rows, dimensions) coordinates in the x, y and z columns, with NaN for blanks.

    A z column that is all blank is left out, unless the table has no points at all.
    """
    axes = [table.numbers(roles[axis]) for axis in AXES if axis in roles]
    has_z = len(axes) == len(AXES)
    if has_z and np.isnan(axes[2]).all() and not np.isnan(axes[0]).all():
        axes.pop()
    coordinates = np.column_stack(axes)
    is_too_far = (np.abs(coordinates) > _LARGEST_COORDINATE).any(axis=1)
    if is_too_far.any():
        raise table.error(is_too_far, roles["x"], "this point is impossibly far away. Correct it")
    return coordinates


def segments_of(table: Table, roles: dict[str, int], reading: Reading) -> Column:
    """Return each row's time segment.

    A `segment` column is used if there is one and --segment-length is not given. Otherwise the
    `time` column is cut into equal segments, and the one that starts at time 0 is number 0.
    """
    length = reading.flags.segment_length
    if "segment" in roles and not length:
        return table.ids(roles["segment"])
    if "time" in roles:
        return _cut_into_segments(table, roles["time"], length or _DEFAULT_SEGMENT_LENGTH)
    if "segment" in roles:
        raise OptionError(f"--segment-length needs a time column, which {table.name} lacks.")
    raise InputError(f"{table.name} needs a column 'segment', or 'time' in seconds.")


def _cut_into_segments(table: Table, time_column: int, length: float) -> Column:
    """Return the number of the segment that each row's time falls in."""
    times = table.numbers(time_column)
    is_valid = np.abs(times) < _LARGEST_TIME  # This is false for a blank too, which is NaN.
    if not is_valid.all():
        raise table.error(~is_valid, time_column, "a time in seconds is needed")
    segment_of_row = np.floor(times / length + _ROUNDING_ALLOWANCE).astype(int)
    segments, codes = np.unique(segment_of_row, return_inverse=True)
    return Column(codes, [str(segment) for segment in segments], segments)
