"""Reading a table of marks: where each mark is, on which image, and how large it is.

Throughout, `stated` maps roles to the columns that the user named with --columns, and `roles` maps
them to the numbers of the columns that play them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.formats.tables.points import AXES, ONLY_IMAGE, coordinates_of, id_column
from fusion.formats.tables.roles import has_roles, plain_name
from fusion.formats.tables.table import Column, Table

# The names of roles that a table need not have, likeliest first. A column with any other name is
# not guessed to play them, except that the image also has its synonyms in `roles`.
_USUAL_NAMES = {
    "image": "subjectids imageurl imagepath imagefile imagenumber imagenum img imgid slide slideid",
    "frame": "frame frameid framenumber frameindex",
    "label": "label class category classname labelname species celltype type",
    "width": "width w",
    "height": "height h",
    "radius": "radius",
}
#: The roles that give a box by two opposite corners.
CORNERS = ("left", "top", "right", "bottom")
_CORNER_AND_SIZE = ("left", "top", "width", "height")
_EXTENTS = ("width", "height", "radius")
#: Every role that `read_places` knows.
MARK_ROLES = (*AXES, *CORNERS, *_USUAL_NAMES)


@dataclass(frozen=True, eq=False)
class Places:
    """Where a table's marks are.

    Attributes:
        roles: The number of the column that played each role.
        image: Each row's image. A frame other than 0 is an image of its own.
        coordinates: (rows, dimensions) Points, or the centres of shapes, with NaN for blanks.
        extents: The (rows,) "width", "height" and "radius", for those that the marks have.
    """

    roles: dict[str, int]
    image: Column
    coordinates: np.ndarray
    extents: dict[str, np.ndarray]


def has_boxes(header: Sequence[str], stated: Mapping[str, str]) -> bool:
    """Tell whether a table gives its marks by a box's corner, rather than by x and y."""
    if "left" in stated:
        return True
    if has_roles(header, ["x"], stated):
        return False
    return has_roles(header, CORNERS, stated) or has_roles(header, _CORNER_AND_SIZE, stated)


def read_places(
    table: Table, stated: Mapping[str, str], needed: Sequence[str] = (), least_axes: int = 2
) -> Places:
    """Read the image, position and size of the mark in each row of a table.

    Args:
        table: A table of points or of boxes.
        stated: The columns that the user named, by role.
        needed: Further roles that the table must have, such as the rater.
        least_axes: How many of x, y and z a table of points must have.
    """
    are_boxes = has_boxes(table.header, stated)
    required = [*_position_roles(table, stated, are_boxes, least_axes), *needed]
    optional = _optional_roles(stated, required, are_boxes, least_axes)
    roles = table.roles(required, optional, stated)
    _add_roles_by_usual_names(table, roles)
    if "frame" in roles and "image" not in roles:
        roles["image"] = roles.pop("frame")

    image = _read_images(table, roles)
    if are_boxes:
        coordinates, extents = _read_boxes(table, roles)
        # Boxes that are given by two corners take their sizes from those.
        used_extents = [role for role in extents if role in required]
    else:
        extents = _read_extents(table, roles, image, stated)
        coordinates = coordinates_of(table, roles)
        used_extents = list(extents)

    for role in _EXTENTS:
        if role not in used_extents:
            roles.pop(role, None)
    return Places(roles, image, coordinates, extents)


def _position_roles(
    table: Table, stated: Mapping[str, str], are_boxes: bool, least_axes: int
) -> Sequence[str]:
    """Return the roles that a table must have in order to say where its marks are."""
    if not are_boxes:
        return AXES[:least_axes]
    if has_roles(table.header, ["right"], stated) and "width" not in stated:
        return CORNERS
    return _CORNER_AND_SIZE


def _optional_roles(
    stated: Mapping[str, str], required: Sequence[str], are_boxes: bool, least_axes: int
) -> list[str]:
    """Return the optional roles that are stated, or that any of their synonyms may name."""
    further_axes = list(AXES[least_axes:])
    if are_boxes and "y" in further_axes:
        further_axes.remove("y")
    stated_extras = [role for role in _USUAL_NAMES if role in stated and role != "image"]
    return [role for role in ["image", *further_axes, *stated_extras] if role not in required]


def _add_roles_by_usual_names(table: Table, roles: dict[str, int]) -> None:
    """Add to `roles` each further one for which an unused column has one of the usual names."""
    for role, usual_names in _USUAL_NAMES.items():
        if role in roles:
            continue
        unused = {
            plain_name(title): number
            for number, title in enumerate(table.header)
            if number not in roles.values() and title not in table.carried
        }
        matches = [unused[name] for name in usual_names.split() if name in unused]
        if matches:
            roles[role] = matches[0]


def _read_images(table: Table, roles: Mapping[str, int]) -> Column:
    """Return each row's image, with a name such as "scan frame 2" for any frame but the first."""
    image = id_column(table, roles, "image", ONLY_IMAGE)
    if "frame" not in roles:
        return image

    frame = table.column(roles["frame"])
    n_frames = len(frame.texts)
    # The first frame keeps the image's name, whichever others a batch of marks happens to have.
    endings = ["" if text in ("", "0") else f" frame {text}" for text in frame.texts]
    pair_of_row, pairs = pd.factorize(image.codes.astype(np.int64) * n_frames + frame.codes)
    pair_names = []
    for pair in pairs.tolist():
        image_code, frame_code = divmod(pair, n_frames)
        pair_names.append(image.texts[image_code] + endings[frame_code])
    # A blank frame and frame 0 have the same name, and so become one image.
    name_of_pair, names = pd.factorize(np.array(pair_names, object))
    return Column(name_of_pair[pair_of_row], names.tolist(), names)


def _read_boxes(table: Table, roles: Mapping[str, int]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the (rows, dimensions) centres of boxes, and their (rows,) widths and heights."""
    top_left = coordinates_of(table, {"x": roles["left"], "y": roles["top"]})
    if "right" in roles:
        bottom_right = coordinates_of(table, {"x": roles["right"], "y": roles["bottom"]})
        sides = bottom_right - top_left
    else:
        sides = coordinates_of(table, {"x": roles["width"], "y": roles["height"]})

    centres = top_left + sides / 2
    if "z" in roles:
        z = table.numbers(roles["z"])
        if not np.isnan(z).all():
            centres = np.column_stack([centres, z])
    widths, heights = np.abs(sides).T
    return centres, {"width": widths, "height": heights}


def _read_extents(
    table: Table, roles: Mapping[str, int], image: Column, stated: Mapping[str, str]
) -> dict[str, np.ndarray]:
    """Return the (rows,) widths, heights and radii of marks that are given by x and y.

    A column that has such a name but proves to hold something else is left out.
    """
    extents = {}
    for role in _EXTENTS:
        if role not in roles:
            continue
        try:
            extents[role] = np.abs(table.numbers(roles[role]))
        except InputError:
            if role in stated:
                raise

    # The sizes are sure to be the marks' if the user says so, or if Fusion made the column from an
    # export. In a table with no width, the first column shows that.
    width_title = table.header[roles.get("width", 0)]
    if "width" in stated or width_title in table.origins:
        return extents
    if _are_sizes_of_marks(extents, image):
        _warn_that_points_may_be_corners(table, roles, stated)
        return extents
    return {role: values for role, values in extents.items() if role == "radius"}


def _are_sizes_of_marks(extents: Mapping[str, np.ndarray], image: Column) -> bool:
    """Tell whether there is a width and a height, and one of them varies within some image.

    If neither does, they are more likely to be the size of the image.
    """
    if "width" not in extents or "height" not in extents:
        return False
    first_row_of_image = image.first_rows()[image.codes]
    return any(
        not np.array_equal(side, side[first_row_of_image], equal_nan=True)
        for side in (extents["width"], extents["height"])
    )


def _warn_that_points_may_be_corners(
    table: Table, roles: Mapping[str, int], stated: Mapping[str, str]
) -> None:
    """Warn that boxes' x and y are read as centres, unless --columns or a name like cx says so."""
    x_title = table.header[roles["x"]]
    if "x" in stated or plain_name(x_title) != "x":
        return
    y_title = table.header[roles["y"]] if "y" in roles else x_title
    warn(
        f"{table.name}: '{x_title}' and '{y_title}' are taken as the boxes' centres. If they are "
        f"the top left corners, add --columns left={x_title},top={y_title}."
    )
