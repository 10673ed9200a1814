"""Lining up fused landmarks with true ones, by image and name."""

from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import counted, listed
from fusion.files.reading import Reading, with_flags
from fusion.formats.tables.classes import class_key
from fusion.formats.tables.loading import read_table
from fusion.formats.tables.table import Table
from fusion.kinds.clicks.pairing import OTHER_NAMES, Listed, listed_points
from fusion.kinds.landmarks.read import with_name_column
from fusion.kinds.landmarks.score import LandmarkPair
from fusion.kinds.ratings.kind import recall_reading
from fusion.kinds.result import saved_table


def landmark_pair(result: Any, truth: Any, reading: Reading) -> LandmarkPair:
    space = recall_reading(result, reading).get("space")
    table = saved_table(result, reading)
    if table.space or space:  # a truth from Slicer is read into the result's space
        reading = with_flags(reading, space=table.space or space)
    true_table = read_table(truth, reading, "The truth")
    ours, true = _named(table, reading), _named(true_table, reading)
    by_image = ours.is_named and true.is_named
    if not by_image and max(len(ours.names), len(true.names)) > 1:
        raise InputError(f"Both {table.name} and {true_table.name} need the column 'image'.")
    if by_image and set(ours.names).isdisjoint(true.names):
        raise InputError(
            f"{table.name} has {listed(ours.names)}, but {true_table.name} has "
            f"{listed(true.names)}. {OTHER_NAMES}"
        )
    found, wanted = _rows(ours, by_image, table), _rows(true, by_image, true_table)
    shared = [key for key in wanted if key in found]
    if not shared:
        names = listed(dict.fromkeys(name for _, name in wanted))
        raise InputError(f"{table.name} has none of the landmarks in {true_table.name}: {names}.")
    if lacking := len(wanted) - len(shared):
        warn(f"{table.name} lacks {counted(lacking, 'landmark')} of the truth, which are left out.")
    assert ours.places is not None and true.places is not None and true.label is not None
    rows = [wanted[key] for key in shared]
    mine, theirs = ours.places[[found[key] for key in shared]], true.places[rows]
    # Slicer's files give flat points a z of 0.
    if mine.shape[1] != theirs.shape[1] and (mine[:, 2:].any() or theirs[:, 2:].any()):
        raise InputError(f"{table.name} and {true_table.name} have different numbers of axes.")
    axes = min(mine.shape[1], theirs.shape[1])
    return LandmarkPair(mine[:, :axes], theirs[:, :axes], true.label[rows])


def _named(table: Table, reading: Reading) -> Listed:
    stated = with_name_column(table, table.stated(reading))
    points = listed_points(
        table, with_flags(reading, columns={**(reading.flags.columns or {}), **stated})
    )
    if points.label is None:
        raise InputError(f"{table.name} has no column of names. Add --columns label=NAME.")
    return points


def _rows(points: Listed, by_image: bool, table: Table) -> dict[tuple[str, str], int]:
    assert points.label is not None
    images = points.group if by_image else np.full(len(points.label), "")
    rows = {
        key: row for row, key in enumerate(zip(images, map(class_key, points.label), strict=True))
    }
    if len(rows) < len(images):
        raise InputError(f"{table.name} must give each landmark of an image one place.")
    return rows
