"""Read a table of clicks."""

import numpy as np

from fusion.core.notices import warn
from fusion.core.text import as_text, counted
from fusion.files.reading import Reading, refuse_other_roles
from fusion.formats.tables.account import note_reading
from fusion.formats.tables.classes import class_key, group_classes
from fusion.formats.tables.joining import carried_columns
from fusion.formats.tables.markups import are_automatic
from fusion.formats.tables.places import MARK_ROLES, Places, read_places
from fusion.formats.tables.roles import column_number
from fusion.formats.tables.table import Column, Table
from fusion.kinds.clicks.observation import Clicks, Marks
from fusion.kinds.clicks.sizes import image_sizes
from fusion.kinds.clicks.sorting import CodedNames, sorted_clicks
from fusion.kinds.clicks.warnings import warn_of_landmarks, warn_of_unused_columns

# With more classes than this, a column that the user did not name is taken to hold the marks' ids.
_MANY_CLASSES = 100


def without_ignored(table: Table, reading: Reading) -> Table:
    """Return a table without the columns that --ignore names."""
    ignored = reading.flags.ignore or ()
    return table.without(column_number(table.header, name, table.name) for name in ignored)


def read_clicks(table: Table, reading: Reading) -> Clicks:
    """Read the clicks in a table, with their classes and extents, and their images' sizes.

    A click that lacks a coordinate or lies outside its image is dropped with a warning. Its row
    still shows that the rater looked at the image.
    """
    refuse_other_roles(reading, ("rater", *MARK_ROLES), "a table of clicks")
    table = without_ignored(table, reading)
    places = read_places(table, reading.flags.columns or {}, ["rater"])
    image = places.image
    rater = table.ids(places.roles["rater"])
    reading.check_limit("raters", len(rater.texts), f"Raters in {table.name}")

    coordinates = places.coordinates
    is_click = _complete_rows(table, coordinates)
    sizes = image_sizes(table, places, reading)
    is_click &= ~_outside_rows(table, coordinates, sizes[image.codes], is_click)
    coordinates[~is_click] = np.nan

    marks = _read_marks(table, places, is_click, reading)
    if not table.export:
        warn_of_unused_columns(table, places, rater)
    clicks = sorted_clicks(
        images=CodedNames(image.texts, image.codes),
        raters=CodedNames(rater.texts, rater.codes),
        coordinates=coordinates,
        sizes=sizes,
        rows=table.rows,
        marks=marks,
    )
    warn_of_landmarks(clicks, table.name)

    counts = {
        "clicks": len(clicks.look),
        "images": len(clicks.images),
        "raters": len(clicks.raters),
    }
    if marks is not None and marks.classes:
        counts["labels"] = len(marks.classes)
    note_reading(reading, table, places.roles, **counts)
    return clicks


def _complete_rows(table: Table, coordinates: np.ndarray) -> np.ndarray:
    """Return a mask of the rows that have every coordinate, and warn of any that have only some."""
    is_given = np.isfinite(coordinates)
    is_complete = is_given.all(axis=1)
    n_partial = np.count_nonzero(is_given.any(axis=1) & ~is_complete)
    if n_partial:
        warn(f"{table.name}: dropped {counted(n_partial, 'click')} with a missing coordinate.")
    return is_complete


def _outside_rows(
    table: Table, coordinates: np.ndarray, sizes: np.ndarray, is_click: np.ndarray
) -> np.ndarray:
    """Return a mask of the rows whose click lies outside its image, and warn of them.

    Args:
        coordinates: (rows, dimensions)
        sizes: (rows, dimensions) The size of each row's image. An image whose size is NaN has no
            bounds, so its coordinates may even be negative.
        is_click: (rows,) Whether each row has a click.
    """
    is_below = (coordinates < 0) & (sizes > 0)
    is_above = coordinates > sizes
    is_outside = is_click & (is_below | is_above).any(axis=1)
    if is_outside.any():
        first_row = table.place(int(is_outside.argmax())).removeprefix(f"{table.name}, ")
        warn(
            f"{table.name}: dropped {counted(is_outside.sum(), 'click')} outside the stated image, "
            f"the first in {first_row}."
        )
    return is_outside


def _read_marks(
    table: Table, places: Places, is_click: np.ndarray, reading: Reading
) -> Marks | None:
    """Read each row's class and extents, and the carried columns. Return None if there are none."""
    classes, label = _read_classes(table, places.roles, is_click, reading)
    carried = {}
    for name, values in carried_columns(table, places.image).items():
        texts = [as_text(value) for value in values]
        carried[name] = dict(zip(places.image.texts, texts, strict=True))
    if not (classes or places.extents or carried):
        return None
    return Marks(classes, label, places.extents, carried)


def _read_classes(
    table: Table, roles: dict[str, int], is_click: np.ndarray, reading: Reading
) -> tuple[tuple[str, ...], np.ndarray]:
    """Return the classes' names, and the (rows,) index of each row's class, or -1 for none.

    If the label column proves to hold the marks' ids, "label" is removed from `roles`.
    """
    if "label" not in roles:
        return (), np.full(len(table), -1)
    column = table.column(roles["label"])
    uses = _uses_as_a_class(column, is_click, reading)
    n_used = int(np.count_nonzero(uses))

    is_named_by_user = "label" in (reading.flags.columns or {})
    # Slicer, whose tables have a space, makes up a label for each point that was not given one.
    are_ids = n_used > _MANY_CLASSES or (table.space and are_automatic(column.texts))
    if are_ids and not is_named_by_user:
        name = table.header[roles.pop("label")]
        warn(
            f"{table.name}: '{name}' seems to number the marks, and is not used. If it names "
            f"landmarks, add --landmarks; if it holds classes, --columns label={name}."
        )
        return (), np.full(len(table), -1)

    reading.check_limit("labels", n_used, f"Labels in {table.name}")
    class_of_text, naming_texts = group_classes(column.texts, uses, table.name)
    return tuple(column.texts[index] for index in naming_texts), class_of_text[column.codes]


def _uses_as_a_class(column: Column, is_click: np.ndarray, reading: Reading) -> np.ndarray:
    """Count the clicks that have each of a column's texts. A blank or --unlabelled counts 0."""
    uses = np.bincount(column.codes[is_click], minlength=len(column.texts))
    no_class = ("", class_key(reading.flags.unlabelled or ""))
    is_no_class = [class_key(text) in no_class for text in column.texts]
    uses[is_no_class] = 0
    return uses
