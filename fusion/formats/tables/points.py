"""Columns that hold places, and the images or time segments that those are in."""

from collections.abc import Mapping

import numpy as np

from fusion.core.errors import InputError, OptionError
from fusion.files.reading import Reading
from fusion.formats.tables.table import Column, Table

# The image's name in a table that has no image column.
ONLY_IMAGE = "image"


AXES = ("x", "y", "z")


USUAL_SEGMENT = 0.4  # seconds


def id_column(table: Table, roles: Mapping[str, int], role: str, default: str) -> Column:
    if role in roles:
        return table.ids(roles[role])
    return Column(np.zeros(len(table), int), [default], np.array([default], object))


def coordinates_of(table: Table, roles: Mapping[str, int]) -> np.ndarray:
    """(rows, dimensions), with NaN for blanks. A z column that is all blank is no axis."""
    axes = [table.numbers(roles[axis]) for axis in AXES if axis in roles]
    if len(axes) == 3 and np.isnan(axes[2]).all() and not np.isnan(axes[0]).all():
        axes.pop()
    coordinates = np.column_stack(axes)
    if (huge := (np.abs(coordinates) > 1e30).any(axis=1)).any():
        raise table.error(huge, roles["x"], "this point is impossibly far away. Correct it")
    return coordinates


def segments_of(table: Table, roles: dict[str, int], reading: Reading) -> Column:
    """From a `segment` column, or else by cutting `time` into lengths, numbered from 0."""
    length = reading.flags.segment_length
    if "segment" in roles and not (length and "time" in roles):
        if length:
            raise OptionError(f"--segment-length needs a time column, which {table.name} lacks.")
        return table.ids(roles["segment"])
    if "time" not in roles:
        raise InputError(f"{table.name} needs a column 'segment', or 'time' in seconds.")
    times = table.numbers(roles["time"])
    if not np.all(np.abs(times) < 1e12):
        raise table.error(~(np.abs(times) < 1e12), roles["time"], "a time in seconds is needed")
    # 1.2 / 0.4 is a hair under 3.
    numbers, codes = np.unique(
        np.floor(times / (length or USUAL_SEGMENT) + 1e-9).astype(int), return_inverse=True
    )
    return Column(codes, [str(number) for number in numbers], numbers)
