"""Line fused landmarks up with true ones, by image and name."""

from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import counted, listed
from fusion.files.reading import Reading, with_flags
from fusion.formats.tables.classes import class_key
from fusion.formats.tables.loading import read_table
from fusion.formats.tables.table import Table
from fusion.kinds.clicks.pairing import IMAGE_NAMES_HINT, ListedPoints, listed_points
from fusion.kinds.landmarks.read import with_name_column
from fusion.kinds.landmarks.score import LandmarkPair
from fusion.kinds.ratings.kind import recall_reading
from fusion.kinds.result import saved_table


def landmark_pair(result: Any, truth: Any, reading: Reading) -> LandmarkPair:
    """Pair the landmarks that a result and a truth both have, and warn of any the result lacks."""
    recorded_space = recall_reading(result, reading).get("space")
    fused_table = saved_table(result, reading)
    space = fused_table.space or recorded_space
    if space:  # A truth from Slicer is read into the result's space.
        reading = with_flags(reading, space=space)
    true_table = read_table(truth, reading, "The truth")
    fused = _named_points(fused_table, reading)
    true = _named_points(true_table, reading)

    fused_rows, true_rows = _matching_rows(fused, true, fused_table.name, true_table.name)
    assert fused.places is not None and true.places is not None and true.label is not None
    fused_positions = fused.places[fused_rows]
    true_positions = true.places[true_rows]

    # Slicer's files give flat points a z of 0, so an extra axis is dropped if it is all zeros.
    n_axes = min(fused_positions.shape[1], true_positions.shape[1])
    if fused_positions.shape[1] != true_positions.shape[1]:
        has_depth = fused_positions[:, 2:].any() or true_positions[:, 2:].any()
        if has_depth:
            raise InputError(
                f"{fused_table.name} and {true_table.name} have different numbers of axes."
            )
    return LandmarkPair(
        fused_positions[:, :n_axes], true_positions[:, :n_axes], true.label[true_rows]
    )


def _named_points(table: Table, reading: Reading) -> ListedPoints:
    """Read a table's points, which must have a column of names."""
    stated = with_name_column(table, table.stated(reading))
    columns = {**(reading.flags.columns or {}), **stated}
    points = listed_points(table, with_flags(reading, columns=columns))
    if points.label is None:
        raise InputError(f"{table.name} has no column of names. Add --columns label=NAME.")
    return points


def _matching_rows(
    fused: ListedPoints, true: ListedPoints, fused_name: str, true_name: str
) -> tuple[list[int], list[int]]:
    """Return the result's and the truth's rows of the landmarks that both have.

    A table may do without a column of images only if neither has more than one image.
    """
    by_image = fused.is_named and true.is_named
    if not by_image and max(len(fused.names), len(true.names)) > 1:
        raise InputError(f"Both {fused_name} and {true_name} need the column 'image'.")
    if by_image and set(fused.names).isdisjoint(true.names):
        raise InputError(
            f"{fused_name} has {listed(fused.names)}, but {true_name} has "
            f"{listed(true.names)}. {IMAGE_NAMES_HINT}"
        )

    fused_rows = _rows_by_landmark(fused, by_image, fused_name)
    true_rows = _rows_by_landmark(true, by_image, true_name)
    shared = [landmark for landmark in true_rows if landmark in fused_rows]
    if not shared:
        names = listed(dict.fromkeys(name for _, name in true_rows))
        raise InputError(f"{fused_name} has none of the landmarks in {true_name}: {names}.")
    n_lacking = len(true_rows) - len(shared)
    if n_lacking:
        warn(
            f"{fused_name} lacks {counted(n_lacking, 'landmark')} of the truth, which are left out."
        )
    return [fused_rows[key] for key in shared], [true_rows[key] for key in shared]


def _rows_by_landmark(
    points: ListedPoints, by_image: bool, table_name: str
) -> dict[tuple[str, str], int]:
    """Map each landmark's image and name to its row. Unless `by_image`, every image is ''."""
    assert points.label is not None
    images = points.group if by_image else np.full(len(points.label), "")
    names = [class_key(label) for label in points.label]
    rows = {landmark: row for row, landmark in enumerate(zip(images, names, strict=True))}
    if len(rows) < len(names):
        raise InputError(f"{table_name} must give each landmark of an image one place.")
    return rows
