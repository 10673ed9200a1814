"""Line up a table of detections with true points or true counts.

Points are matched only within a group, which is an image for clicks and a segment for speakers.
"""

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
from fusion.formats.tables.places import CORNERS, Places, has_boxes, read_places
from fusion.formats.tables.points import ONLY_IMAGE, coordinates_of, id_column, segments_of
from fusion.formats.tables.roles import has_roles
from fusion.formats.tables.table import Table
from fusion.kinds.clicks.score import PointPair
from fusion.kinds.ratings.kind import recall_reading
from fusion.kinds.result import saved_table

#: The advice for a result and a truth that have no image in common.
IMAGE_NAMES_HINT = (
    "If another column of the input names the images, fuse with --columns image=NAME."
)

# A true count must be below this, because it is expanded into that many points.
_COUNT_LIMIT = 1e7


@dataclass(frozen=True, eq=False)
class ListedPoints:
    """The points that a table lists. A table of counts lists that many points, without positions.

    Attributes:
        names: The names of the table's groups, including any that have no points.
        group: (points,) The name of each point's group.
        places: (points, dimensions) Each point's position, or None for a table of counts.
        is_named: Whether the table has a column of groups. If not, all its points are in one.
        label: (points,) Each point's label as text, or None if the table has no labels.
    """

    names: list[str]
    group: np.ndarray
    places: np.ndarray | None
    is_named: bool
    label: np.ndarray | None = None


# Reading one table


def listed_points(table: Table, reading: Reading, group: str = "image") -> ListedPoints:
    """Read the points of a result or a truth. Blank rows and rejected candidates are left out.

    Args:
        group: The role of the column that groups the points: "image" or "segment".
    """
    table, stated = _with_input_roles(table, reading)
    if _was_written_by_fusion(table):
        stated = {role: name for role, name in stated.items() if role not in CORNERS}
    if group == "image":
        with muted():
            places = read_places(table, stated, least_axes=1)
    else:
        places = _places_in_segments(table, stated, reading)
    roles = places.roles

    is_given = np.isfinite(places.coordinates)
    is_kept = is_given.all(axis=1)
    is_partial = is_given.any(axis=1) & ~is_kept
    if is_partial.any():
        first_axis = roles.get("x", roles.get("left", 0))
        raise table.error(is_partial, first_axis, "this point lacks a coordinate")
    if "accepted" in table.header:
        is_kept &= table.named("accepted").rows_with(["true", "True", "TRUE"])

    label = None
    if "label" in roles:
        label = np.array(table.column(roles["label"]).cells(), object)[is_kept]
    return ListedPoints(
        names=places.image.texts,
        group=np.array(places.image.cells(), object)[is_kept],
        places=places.coordinates[is_kept],
        is_named=group in roles or "time" in roles,
        label=label,
    )


def _places_in_segments(table: Table, stated: dict[str, str], reading: Reading) -> Places:
    """Read points that are grouped by segment or by time. Each segment stands as an image."""
    roles = table.roles(["x"], ["y", "z", "segment", "time"], stated)
    coordinates = coordinates_of(table, roles)
    if "time" in roles:
        segment = segments_of(table, roles, reading)
    else:
        segment = id_column(table, roles, "segment", ONLY_IMAGE)
    return Places(roles=roles, image=segment, coordinates=coordinates, extents={})


def _listed_counts(table: Table, reading: Reading) -> ListedPoints:
    """Read a truth that gives only the number of objects in each image."""
    table, stated = _with_input_roles(table, reading)
    roles = table.roles(["count"], ["image"], stated)
    image = id_column(table, roles, "image", ONLY_IMAGE)
    counts = table.numbers(roles["count"])
    is_valid = (counts >= 0) & (counts < _COUNT_LIMIT) & (counts == counts.round())
    if not is_valid.all():
        raise table.error(~is_valid, roles["count"], "a count must be a whole number from 0")
    if len(image.texts) < len(table):
        raise InputError(f"{table.name} must give each image one count.")
    group = np.repeat(np.array(image.cells(), object), counts.astype(int))
    return ListedPoints(names=image.texts, group=group, places=None, is_named="image" in roles)


def _with_input_roles(table: Table, reading: Reading) -> tuple[Table, dict[str, str]]:
    """Prepare a result or a truth to be read in the way that the input was.

    Returns:
        The table, with its image column joined from several if the input's was. Also the name of
        the column for each role that --columns settles, or that is known because napari wrote it.
    """
    input_columns = reading.internal.table_account.get("columns", {})
    image_column = {**input_columns, **(reading.flags.columns or {})}.get("image", "")
    table = with_joined_columns(table, {"image": image_column})
    stated = table.stated(reading)
    if "+" in image_column and image_column in table.header:
        stated["image"] = image_column
    if viewers.is_napari(table):
        _, napari_reading = viewers.read_napari(table, with_flags(reading, columns=stated))
        stated = napari_reading.flags.columns
    return table, stated


def _was_written_by_fusion(table: Table) -> bool:
    """Tell whether a table is one of Fusion's results, whose x and y are always centres."""
    return {"probability", "candidate"} <= set(table.header)


# Pairing two tables


def saved_point_pair(result: Any, truth: Any, reading: Reading, groups_key: str) -> PointPair:
    """Line up a result, in memory or saved, with a truth.

    Args:
        groups_key: The sidecar's key for the groups that were fused: "images" or "segments". It
            names the groups that have no detections, which the result's table cannot show.
    """
    fused_groups = recall_reading(result, reading).get(groups_key, ())
    result_table = saved_table(result, reading)
    truth_table = read_table(truth, reading, "The truth", may_be_empty=True)
    role = "segment" if has_roles(result_table.header, ["segment"], {}) else "image"

    detected = listed_points(result_table, reading, role)
    detected = replace(detected, names=list(dict.fromkeys([*detected.names, *fused_groups])))
    truth_reading = _reading_for_true_boxes(result_table, truth_table, reading)
    true = _listed_truth(truth_table, truth_reading, role)

    both_tables = f"{result_table.name} and {truth_table.name}"
    if not (detected.is_named and true.is_named):
        if len(detected.names) > 1 or len(true.names) > 1:
            raise InputError(f"Both {both_tables} need the column '{role}'.")
        detected = _in_one_group(detected)
        true = _in_one_group(true)
    if len(detected.group) and true.names and set(true.names).isdisjoint(detected.names):
        raise InputError(
            f"{result_table.name} has {listed(detected.names)}, but {truth_table.name} has "
            f"{listed(true.names)}. {IMAGE_NAMES_HINT}"
        )
    if true.places is None:
        detected = _only_counted_groups(detected, true, truth_table.name)
    else:
        detected, true = _with_the_same_axes(detected, true, both_tables)
    return _as_pair(detected, true)


def _reading_for_true_boxes(result: Table, truth: Table, reading: Reading) -> Reading:
    """Return a reading in which a true box's x and y mean what the input's did.

    In a table of x,y,width,height they may be the centre or the top left corner. There is a warning
    that says which was assumed, unless --columns settles it.
    """
    stated = reading.flags.columns or {}
    box_roles = ["x", "width", "height"]
    are_boxes = has_roles(result.header, box_roles, {}) and has_roles(truth.header, box_roles, {})
    if not are_boxes or "x" in stated or "left" in stated or _was_written_by_fusion(truth):
        return reading
    input_columns = reading.internal.table_account.get("columns", {})
    input_had_corners = input_columns.get("left") == "x" and input_columns.get("top") == "y"
    if input_had_corners and {"x", "y"} <= set(truth.header):
        warn(f"{truth.name}: x and y are taken as top left corners, as the input's were.")
        return with_flags(reading, columns={**stated, "left": "x", "top": "y"})
    warn(
        f"{truth.name}: x and y are taken as the boxes' centres. If they are the top left corners, "
        "call them left and top."
    )
    return reading


def _listed_truth(table: Table, reading: Reading, role: str) -> ListedPoints:
    """Read a truth's points, or its counts if it has no positions."""
    _, stated = _with_input_roles(table, reading)
    if has_roles(table.header, ["x"], stated) or has_boxes(table.header, stated):
        return listed_points(table, reading, role)
    return _listed_counts(table, reading)


def _in_one_group(points: ListedPoints) -> ListedPoints:
    """Put all the points in the one group that a table without a column of groups has."""
    return replace(points, names=[ONLY_IMAGE], group=np.full(len(points.group), ONLY_IMAGE, object))


def _only_counted_groups(
    detected: ListedPoints, true: ListedPoints, truth_name: str
) -> ListedPoints:
    """Drop the detections in any group that a table of true counts lacks, with a warning."""
    assert detected.places is not None
    uncounted = set(detected.names) - set(true.names)
    if not uncounted:
        return detected
    warn(f"{truth_name} has no count for {listed(sorted(uncounted))}, which are left out.")
    is_kept = np.array([name not in uncounted for name in detected.group], bool)
    return ListedPoints(
        true.names, detected.group[is_kept], detected.places[is_kept], is_named=True
    )


def _with_the_same_axes(
    detected: ListedPoints, true: ListedPoints, both_tables: str
) -> tuple[ListedPoints, ListedPoints]:
    """Check that two sets of points have the same number of axes, unless one of them is empty."""
    assert detected.places is not None and true.places is not None
    if detected.places.shape[1] == true.places.shape[1]:
        return detected, true
    if len(detected.places) and len(true.places):
        raise InputError(f"{both_tables} have different numbers of axes.")
    dimensions = max(detected.places.shape[1], true.places.shape[1])
    return (
        replace(detected, places=detected.places.reshape(-1, dimensions)),
        replace(true, places=true.places.reshape(-1, dimensions)),
    )


def _as_pair(detected: ListedPoints, true: ListedPoints) -> PointPair:
    """Number the groups of both tables together, and make the pair."""
    assert detected.places is not None
    groups = sorted({*true.names, *detected.names}, key=natural_key) or [ONLY_IMAGE]
    group_index = {name: index for index, name in enumerate(groups)}
    result_label, truth_label = _spelt_alike(detected.label, true.label)
    return PointPair(
        groups=tuple(groups),
        result=detected.places,
        result_group=np.array([group_index[name] for name in detected.group], int),
        truth=true.places,
        truth_group=np.array([group_index[name] for name in true.group], int),
        result_label=result_label,
        truth_label=truth_label,
    )


def _spelt_alike(
    result_label: np.ndarray | None, truth_label: np.ndarray | None
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Return both tables' labels with one spelling for each class: the truth's, if it has one."""
    if result_label is None or truth_label is None:
        return result_label, truth_label
    # The truth's texts come last, so they are the ones that stay in `spelling_by_key`.
    texts = [*dict.fromkeys(result_label), *dict.fromkeys(truth_label)]
    spelling_by_key = {class_key(text): text for text in texts}
    spelling = {text: spelling_by_key[class_key(text)] for text in texts}
    return (
        np.array([spelling[text] for text in result_label], object),
        np.array([spelling[text] for text in truth_label], object),
    )
