"""Lining up a table of detections with true points or true counts."""

from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import listed, natural_key
from fusion.files.reading import Reading
from fusion.formats.tables.points import ONLY_IMAGE, coordinates_of, id_column, segments_of
from fusion.formats.tables.roles import has_roles
from fusion.formats.tables.table import Table, read_table
from fusion.kinds.clicks.score import PointPair
from fusion.kinds.result import saved_record, saved_table


def _points(
    table: Table, reading: Reading, group: str
) -> tuple[list[str], np.ndarray, np.ndarray, bool]:
    """The groups listed, each point's group and place, and whether groups are named at all."""
    roles = table.roles(["x"], ["y", "z", group, "time"], table.stated(reading))
    is_timed = group == "segment" and "time" in roles
    names = (
        segments_of(table, roles, reading)
        if is_timed
        else id_column(table, roles, group, ONLY_IMAGE)
    )
    places = coordinates_of(table, roles)
    given = np.isfinite(places)
    if (broken := given.any(axis=1) & ~given.all(axis=1)).any():
        raise table.error(broken, roles["x"], "this point lacks a coordinate")
    kept = given.all(axis=1)
    if "accepted" in table.header:
        kept &= table.column(table.header.index("accepted")).rows_with(["true", "True", "TRUE"])
    return (
        names.texts,
        np.array(names.cells(), object)[kept],
        places[kept],
        is_timed or group in roles,
    )


def _counts(table: Table, reading: Reading) -> tuple[list[str], np.ndarray, None, bool]:
    roles = table.roles(["count"], ["image"], table.stated(reading))
    names, counts = id_column(table, roles, "image", ONLY_IMAGE), table.numbers(roles["count"])
    if (bad := ~((counts >= 0) & (counts < 1e7) & (counts == counts.round()))).any():
        raise table.error(bad, roles["count"], "a count must be a whole number from 0")
    if len(names.texts) < len(table):
        raise InputError(f"{table.name} must give each image one count.")
    return (
        names.texts,
        np.repeat(np.array(names.cells(), object), counts.astype(int)),
        None,
        "image" in roles,
    )


def saved_point_pair(result: Any, truth: Any, reading: Reading, groups: str) -> PointPair:
    """`groups` is the sidecar's key for the images or segments that were fused."""
    ours, true = saved_table(result, reading), read_table(truth, reading, "The truth", True)
    return point_pair(ours, true, reading, tuple(saved_record(result).get(groups, ())))


def point_pair(
    result: Table, truth: Table, reading: Reading, empty: tuple[str, ...] = ()
) -> PointPair:
    """`empty` names further images that were fused, which a table of detections cannot show."""
    group = "segment" if has_roles(result.header, ["segment"], {}) else "image"
    fused, found, places, result_named = _points(result, reading, group)
    fused = list(dict.fromkeys([*fused, *empty]))
    has_places = has_roles(truth.header, ["x"], truth.stated(reading))
    names, true, true_places, truth_named = (
        _points(truth, reading, group) if has_places else _counts(truth, reading)
    )
    if not (truth_named and result_named):
        if max(len(names), len(fused)) > 1:
            raise InputError(f"Both {result.name} and {truth.name} need the column '{group}'.")
        names = fused = [ONLY_IMAGE]
        found[:], true[:] = ONLY_IMAGE, ONLY_IMAGE
    if len(found) and names and set(names).isdisjoint(fused):
        raise InputError(
            f"{result.name} has {listed(fused)}, but {truth.name} has {listed(names)}."
        )
    if true_places is None and (uncounted := set(fused) - set(names)):
        warn(f"{truth.name} has no count for {listed(sorted(uncounted))}, which are left out.")
        kept = np.array([name not in uncounted for name in found], bool)
        fused, found, places = names, found[kept], places[kept]
    if true_places is not None and places.shape[1] != true_places.shape[1]:
        if len(places) and len(true_places):
            raise InputError(f"{result.name} and {truth.name} have different numbers of axes.")
        width = max(places.shape[1], true_places.shape[1])
        places, true_places = places.reshape(-1, width), true_places.reshape(-1, width)
    groups = sorted({*names, *fused} or {ONLY_IMAGE}, key=natural_key)
    number = {name: index for index, name in enumerate(groups)}
    ours, theirs = (np.array([number[name] for name in part], int) for part in (found, true))
    return PointPair(tuple(groups), places, ours, true_places, theirs)
