"""Turning the marks that an export holds as JSON into a plain table with a row for each mark."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.text import as_text
from fusion.files.reading import Reading, with_flags
from fusion.formats.tables.documents import json_cell
from fusion.formats.tables.exports import shared
from fusion.formats.tables.table import Table

#: The advice that ends a message about damaged JSON in a cell.
USE_THE_ORIGINAL = "Use the export as it was downloaded, since spreadsheets cut long cells short."


@dataclass(frozen=True)
class Mark:
    """A point, or the centre of a shape. Each field becomes the table's column of that name.

    A mark without x and y only records that a rater looked at an image or a frame.
    """

    x: float | None = None
    y: float | None = None
    label: str | None = None
    width: float | None = None
    height: float | None = None
    radius: float | None = None
    frame: int | None = None


@dataclass(frozen=True)
class Look:
    """One rater's work on one image. `index` is its row in the export's table, from 0."""

    index: int
    image: str
    rater: str
    marks: list[Mark]


def box(left: float, top: float, width: float, height: float, label: str | None) -> Mark:
    """Return the mark for a box that is given by its top left corner and its size."""
    return Mark(left + width / 2, top + height / 2, label, abs(width), abs(height))


def note_image_size(sizes: dict[str, np.ndarray], image: str, size: Sequence[float]) -> None:
    """Add one report of an image's width and height to `sizes`, which keeps the largest of each."""
    sizes[image] = np.maximum(sizes.get(image, size), size)


@contextmanager
def faulty_marks_reported(table: Table, index: int) -> Iterator[None]:
    """Turn any failure to make sense of one row's marks into an `InputError` that names the row."""
    try:
        yield
    except (ValueError, TypeError, KeyError, AttributeError, IndexError):
        raise InputError(
            f"{table.place(index)}: its marks are not complete JSON with numeric coordinates. "
            f"{USE_THE_ORIGINAL}"
        ) from None


def marks_table(
    source: Table, looks: Sequence[Look], origins: Mapping[str, str], sizes: dict[str, np.ndarray]
) -> Table:
    """Return a table with a row for each mark.

    Args:
        source: The export, which gives the row numbers and the carried columns.
        looks: The marks, by rater and image.
        origins: What the "image", the "rater" and the "marks" came from, in words. Any other column
            without an entry here is said to come from the marks.
        sizes: The width and height of each image for which they are known.
    """
    look_of_row: list[Look] = []
    mark_of_row: list[Mark] = []
    for look in looks:
        # A rater who marked nothing has still looked, and so gets one empty mark.
        for mark in look.marks or [Mark()]:
            look_of_row.append(look)
            mark_of_row.append(mark)

    columns = {
        "image": [look.image for look in look_of_row],
        "rater": [look.rater for look in look_of_row],
        **_mark_columns(mark_of_row),
    }
    source_rows = np.array([look.index for look in look_of_row], int)
    carried = {
        name: source.cells[source.header.index(name)][source_rows]
        for name in source.carried
        if name not in columns
    }
    new_cells = [np.array(texts, object) for texts in columns.values()]
    return replace(
        source,
        header=[*columns, *carried],
        cells=[*new_cells, *carried.values()],
        rows=source.rows[source_rows],
        part=None if source.part is None else source.part[source_rows],
        # The numbers were written here, with decimal points, whatever the files used.
        parts=tuple(replace(part, decimal=".") for part in source.parts),
        decimal=".",
        sizes=sizes or None,
        origins={name: origins.get(name, origins["marks"]) for name in columns},
        carried=tuple(carried),
    )


def _mark_columns(marks: Sequence[Mark]) -> dict[str, list[str]]:
    """Return columns of text for x and y, and for each other field that some mark has."""
    columns = {}
    for field in fields(Mark):
        texts = [as_text(getattr(mark, field.name)) for mark in marks]
        if field.name in ("x", "y") or any(texts):
            columns[field.name] = texts
    return columns


def from_cells(
    table: Table,
    reading: Reading,
    roles: Mapping[str, str],
    to_mark: Callable[[dict[str, Any]], Mark],
    size_of: Callable[[int, list[Any]], Sequence[float] | None],
) -> tuple[Table, Reading]:
    """Convert an export that has a JSON list of marks in each cell of one column.

    Args:
        table: The export.
        reading: The user's flags.
        roles: The platform's columns for the "item" and the "rater". The marks are in the "label".
        to_mark: Converts one entry of a list.
        size_of: Returns the image's width and height, if known, from a row's index and its list.

    Returns:
        A table with a row for each mark, and a reading without the roles that were used to make it.
    """
    stated = {**roles, **(reading.flags.columns or {})}
    image_column = stated.get("image", stated["item"])
    rater_column = stated["rater"]
    marks_column = roles["label"]
    images = shared.ids_in(table, image_column)
    raters = shared.ids_in(table, rater_column)

    looks = []
    sizes: dict[str, np.ndarray] = {}
    for index, text in enumerate(table.named(marks_column).cells()):
        with faulty_marks_reported(table, index):
            entries = json_cell(text) if text else []
            marks = [to_mark(entry) for entry in entries]
            looks.append(Look(index, images[index], raters[index], marks))
            size = size_of(index, entries)
            if size:
                note_image_size(sizes, images[index], size)

    origins = {
        "image": f"'{image_column}'",
        "rater": f"'{rater_column}'",
        "marks": f"'{marks_column}'",
    }
    used_roles = ("item", "image", "rater", "label")
    other_roles = {role: name for role, name in stated.items() if role not in used_roles}
    plain_table = marks_table(table, looks, origins, sizes)
    return plain_table, with_flags(reading, columns=other_roles or None)
