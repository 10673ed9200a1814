"""Lining up a table of detections with true points or true counts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import muted, warn
from fusion.core.text import listed, natural_key
from fusion.files.reading import Reading, with_flags
from fusion.formats.tables.classes import class_key
from fusion.formats.tables.exports import viewers
from fusion.formats.tables.joining import with_joined_columns
from fusion.formats.tables.loading import read_table
from fusion.formats.tables.places import CORNERS, has_boxes, read_places
from fusion.formats.tables.points import ONLY_IMAGE, coordinates_of, id_column, segments_of
from fusion.formats.tables.roles import has_roles
from fusion.formats.tables.table import Table
from fusion.kinds.clicks.score import PointPair
from fusion.kinds.ratings.kind import recall_reading
from fusion.kinds.result import saved_table

OTHER_NAMES = "If another column of the input names the images, fuse with --columns image=NAME."


@dataclass(frozen=True, eq=False)
class Listed:
    """A table's points, or for a table of counts, as many points without places.

    Attributes:
        names: The images or segments that it lists.
        group, places, label: For each point.
        is_named: Whether it has a column of images or segments at all.
    """

    names: list[str]
    group: np.ndarray
    places: np.ndarray | None
    is_named: bool
    label: np.ndarray | None = None


def with_roles(table: Table, reading: Reading) -> tuple[Table, dict[str, str]]:
    """A further table of points, and the roles that it shares with the input or its program's."""
    image = {
        **reading.internal.table_account.get("columns", {}),
        **(reading.flags.columns or {}),
    }.get("image", "")
    table = with_joined_columns(table, {"image": image})
    stated = table.stated(reading) | (
        {"image": image} if "+" in image and image in table.header else {}
    )
    if viewers.is_napari(table):
        stated = viewers.read_napari(table, with_flags(reading, columns=stated))[1].flags.columns
    return table, stated


def listed_points(table: Table, reading: Reading, group: str = "image") -> Listed:
    table, stated = with_roles(table, reading)
    if _is_ours(table):
        stated = {role: name for role, name in stated.items() if role not in CORNERS}
    if group == "image":
        with muted():
            found = read_places(table, stated, least_axes=1)
        roles, names, places = found.roles, found.image, found.coordinates
    else:
        roles = table.roles(["x"], ["y", "z", group, "time"], stated)
        places, is_timed = coordinates_of(table, roles), "time" in roles
        names = (
            segments_of(table, roles, reading)
            if is_timed
            else id_column(table, roles, group, ONLY_IMAGE)
        )
    given = np.isfinite(places)
    if (broken := given.any(axis=1) & ~given.all(axis=1)).any():
        raise table.error(
            broken, roles.get("x", roles.get("left", 0)), "this point lacks a coordinate"
        )
    kept = given.all(axis=1)
    if "accepted" in table.header:
        kept &= table.named("accepted").rows_with(["true", "True", "TRUE"])
    return Listed(
        names.texts,
        np.array(names.cells(), object)[kept],
        places[kept],
        group in roles or "time" in roles,
        np.array(table.column(roles["label"]).cells(), object)[kept] if "label" in roles else None,
    )


def _counts(table: Table, reading: Reading) -> Listed:
    table, stated = with_roles(table, reading)
    roles = table.roles(["count"], ["image"], stated)
    names, counts = id_column(table, roles, "image", ONLY_IMAGE), table.numbers(roles["count"])
    if (bad := ~((counts >= 0) & (counts < 1e7) & (counts == counts.round()))).any():
        raise table.error(bad, roles["count"], "a count must be a whole number from 0")
    if len(names.texts) < len(table):
        raise InputError(f"{table.name} must give each image one count.")
    images = np.repeat(np.array(names.cells(), object), counts.astype(int))
    return Listed(names.texts, images, None, "image" in roles)


def saved_point_pair(result: Any, truth: Any, reading: Reading, groups: str) -> PointPair:
    """`groups` is the sidecar's key for the images or segments that were fused."""
    record = recall_reading(result, reading)
    ours, true = saved_table(result, reading), read_table(truth, reading, "The truth", True)
    return point_pair(ours, true, reading, tuple(record.get(groups, ())))


def point_pair(
    result: Table, truth: Table, reading: Reading, empty: tuple[str, ...] = ()
) -> PointPair:
    """`empty` names further images that were fused, which a table of detections cannot show."""
    group = "segment" if has_roles(result.header, ["segment"], {}) else "image"
    found = listed_points(result, reading, group)
    found = replace(found, names=list(dict.fromkeys([*found.names, *empty])))
    reading = _with_meaning_of_x(result, truth, reading)
    stated = with_roles(truth, reading)[1]
    has_places = has_roles(truth.header, ["x"], stated) or has_boxes(truth.header, stated)
    true = listed_points(truth, reading, group) if has_places else _counts(truth, reading)
    if not (true.is_named and found.is_named):
        if max(len(true.names), len(found.names)) > 1:
            raise InputError(f"Both {result.name} and {truth.name} need the column '{group}'.")
        found, true = (
            replace(own, names=[ONLY_IMAGE], group=np.full(len(own.group), ONLY_IMAGE, object))
            for own in (found, true)
        )
    if len(found.group) and true.names and set(true.names).isdisjoint(found.names):
        raise InputError(
            f"{result.name} has {listed(found.names)}, but {truth.name} has {listed(true.names)}. "
            + OTHER_NAMES
        )
    places, true_places = found.places, true.places
    assert places is not None
    if true_places is None and (uncounted := set(found.names) - set(true.names)):
        warn(f"{truth.name} has no count for {listed(sorted(uncounted))}, which are left out.")
        kept = np.array([name not in uncounted for name in found.group], bool)
        found, places = Listed(true.names, found.group[kept], None, True), places[kept]
    if true_places is not None and places.shape[1] != true_places.shape[1]:
        if len(places) and len(true_places):
            raise InputError(f"{result.name} and {truth.name} have different numbers of axes.")
        width = max(places.shape[1], true_places.shape[1])
        places, true_places = places.reshape(-1, width), true_places.reshape(-1, width)
    groups = sorted({*true.names, *found.names} or {ONLY_IMAGE}, key=natural_key)
    number = {name: index for index, name in enumerate(groups)}
    ours, theirs = (np.array([number[name] for name in own.group], int) for own in (found, true))
    labels = spelt_alike(found.label, true.label)
    return PointPair(tuple(groups), places, ours, true_places, theirs, None, *labels)


def _with_meaning_of_x(result: Table, truth: Table, reading: Reading) -> Reading:
    """True boxes of x,y,width,height are read as the input's were, unless --columns says how."""
    stated = reading.flags.columns or {}
    have_sizes = all(has_roles(t.header, ["x", "width", "height"], {}) for t in (result, truth))
    if not have_sizes or "x" in stated or "left" in stated or _is_ours(truth):
        return reading
    read = reading.internal.table_account.get("columns", {})
    if (read.get("left"), read.get("top")) == ("x", "y") and {"x", "y"} <= set(truth.header):
        warn(f"{truth.name}: x and y are taken as top left corners, as the input's were.")
        return with_flags(reading, columns={**stated, "left": "x", "top": "y"})
    warn(
        f"{truth.name}: x and y are taken as the boxes' centres. If they are the top left corners, "
        "call them left and top."
    )
    return reading


def _is_ours(table: Table) -> bool:
    """Whether Fusion wrote it, so that x and y are centres."""
    return {"probability", "candidate"} <= set(table.header)


def spelt_alike(
    ours: np.ndarray | None, true: np.ndarray | None
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Both tables' labels, in the truth's spelling."""
    if ours is None or true is None:
        return ours, true
    texts = [*dict.fromkeys(ours), *dict.fromkeys(true)]
    by_key = {class_key(text): text for text in texts}
    spelling = {text: by_key[class_key(text)] for text in texts}
    return np.array([*map(spelling.get, ours)], object), np.array(
        [*map(spelling.get, true)], object
    )
