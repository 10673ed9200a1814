"""Tables of marks: where each is, on which image, and of which class and size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.formats.tables.points import AXES, ONLY_IMAGE, coordinates_of, id_column
from fusion.formats.tables.roles import has_roles, plain_name
from fusion.formats.tables.table import Column, Table

# Names for roles that a table need not have, likeliest first. Other columns are not guessed at.
_USUAL_NAMES = {
    "image": "subjectids imageurl imagepath imagefile imagenumber imagenum img imgid slide slideid",
    "frame": "frame frameid framenumber frameindex",
    "label": "label class category classname labelname species celltype type",
    "width": "width w",
    "height": "height h",
    "radius": "radius",
}
CORNERS = ("left", "top", "right", "bottom")
MARK_ROLES = (*AXES, *CORNERS, *_USUAL_NAMES)


@dataclass(frozen=True, eq=False)
class Places:
    """Where a table's marks are.

    Attributes:
        roles: The column that played each role.
        image: Each row's. A frame other than 0 is an image of its own.
        coordinates: (rows, dimensions) Points, or shapes' centres; NaN for blanks.
        extents: Each row's width and height, or radius, where the marks have them.
    """

    roles: dict[str, int]
    image: Column
    coordinates: np.ndarray
    extents: dict[str, np.ndarray]


def has_boxes(header: Sequence[str], stated: Mapping[str, str]) -> bool:
    """Whether places are given by a corner, in a table that has no x or as --columns says."""
    if "left" in stated:
        return True
    ways = (CORNERS, ("left", "top", "width", "height"))
    return not has_roles(header, ["x"], stated) and any(has_roles(header, w, stated) for w in ways)


def read_places(
    table: Table, stated: Mapping[str, str], needed: Sequence[str] = (), least_axes: int = 2
) -> Places:
    """`needed` are further roles that the table must have."""
    if are_boxes := has_boxes(table.header, stated):
        far = has_roles(table.header, ["right"], stated) and "width" not in stated
        axes = ["left", "top", *(("right", "bottom") if far else ("width", "height"))]
    else:
        axes = list(AXES[:least_axes])
    optional = [
        r for r in ("image", *AXES[least_axes:], *_USUAL_NAMES) if r not in (*axes, *needed)
    ]
    optional = [r for r in dict.fromkeys(optional) if r in ("image", *AXES) or r in stated]
    if are_boxes and "y" in optional:
        optional.remove("y")
    roles = table.roles([*axes, *needed], optional, stated)
    for role, names in _USUAL_NAMES.items():
        free = {
            plain_name(n): i
            for i, n in enumerate(table.header)
            if i not in roles.values() and n not in table.carried
        }
        if role not in roles and (found := [free[n] for n in names.split() if n in free]):
            roles[role] = found[0]
    image = _images(table, roles)
    if are_boxes:
        return Places(roles, image, *_boxes(table, roles))
    extents = _extents(table, roles, image, stated)
    return Places(roles, image, coordinates_of(table, roles), extents)


def _images(table: Table, roles: dict[str, int]) -> Column:
    if "frame" in roles and "image" not in roles:
        roles["image"] = roles.pop("frame")
    image = id_column(table, roles, "image", ONLY_IMAGE)
    if "frame" not in roles:
        return image
    frame = table.column(roles["frame"])
    codes, pairs = pd.factorize(image.codes.astype(np.int64) * len(frame.texts) + frame.codes)
    # The first frame keeps the image's name, whichever others a batch of marks happens to have.
    endings = ["" if text in ("", "0") else f" frame {text}" for text in frame.texts]
    names = [image.texts[p // len(endings)] + endings[p % len(endings)] for p in pairs.tolist()]
    merged, distinct = pd.factorize(np.array(names, object))
    return Column(merged[codes], distinct.tolist(), distinct)


def _boxes(table: Table, roles: dict[str, int]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    if "right" in roles:
        roles.pop("width", None)
        roles.pop("height", None)
    roles.pop("radius", None)
    near, other = (
        coordinates_of(table, dict(zip("xy", (roles[name] for name in names), strict=True)))
        for names in (CORNERS[:2], CORNERS[2:] if "right" in roles else ("width", "height"))
    )
    sides = other - near if "right" in roles else other
    centres = near + sides / 2
    if "z" in roles and not np.isnan(depth := table.numbers(roles["z"])).all():
        centres = np.column_stack([centres, depth])
    return centres, dict(zip(("width", "height"), np.abs(sides).T, strict=True))


def _extents(
    table: Table, roles: dict[str, int], image: Column, stated: Mapping[str, str]
) -> dict[str, np.ndarray]:
    """Takes from `roles` those that prove to hold something else."""
    extents: dict[str, np.ndarray] = {}
    first = np.unique(image.codes, return_index=True)[1][image.codes]
    for role in (role for role in ("width", "height", "radius") if role in roles):
        try:
            extents[role] = np.abs(table.numbers(roles[role]))
        except InputError:
            if role in stated:
                raise
    sides = [extents[role] for role in ("width", "height") if role in extents]
    is_told = "width" in stated or table.header[roles.get("width", 0)] in table.origins
    # A width and a height that never change within an image are likelier to be the image's.
    vary = any(not np.array_equal(side, side[first], equal_nan=True) for side in sides)
    if not (is_told or (vary and len(sides) == 2)):
        extents = {role: values for role, values in extents.items() if role == "radius"}
    elif not is_told and "x" not in stated and plain_name(table.header[roles["x"]]) == "x":
        x, y = (table.header[roles.get(axis, roles["x"])] for axis in "xy")
        warn(
            f"{table.name}: '{x}' and '{y}' are taken as the boxes' centres. If they are the top "
            f"left corners, add --columns left={x},top={y}."
        )
    for unused in {"width", "height", "radius"} - extents.keys():
        roles.pop(unused, None)
    return extents
