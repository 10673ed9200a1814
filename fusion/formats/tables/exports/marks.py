"""From the marks that an export holds in JSON to a plain table with a row for each."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.text import as_text
from fusion.files.reading import Reading, with_flags
from fusion.formats.tables.documents import json_cell
from fusion.formats.tables.roles import column_number
from fusion.formats.tables.table import Table


@dataclass(frozen=True)
class Mark:
    """A point, or the centre of a shape."""

    x: float | None = None
    y: float | None = None
    label: str | None = None
    width: float | None = None
    height: float | None = None
    radius: float | None = None
    frame: int | None = None


@dataclass(frozen=True)
class Look:
    """One rater's work on one image. `index` is its row in the export, from 0."""

    index: int
    image: str
    rater: str
    marks: list[Mark] = field(default_factory=list)


def box(left: float, top: float, width: float, height: float, label: str | None) -> Mark:
    return Mark(left + width / 2, top + height / 2, label, abs(width), abs(height))


@contextmanager
def reading_marks(table: Table, index: int) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, KeyError, AttributeError, IndexError):
        raise InputError(
            f"{table.place(index)}: its marks are not whole JSON, with numbers for their places. "
            "Use the export as it came; spreadsheets cut long cells."
        ) from None


def marks_table(
    source: Table, looks: Sequence[Look], origins: Mapping[str, str], sizes: Any = None
) -> Table:
    """`origins` says what the image, the rater and the marks came from."""
    # An empty mark, since a rater who marked nothing has still looked.
    rows = [(look, mark) for look in looks for mark in look.marks or [Mark()]]
    columns = {
        "image": [look.image for look, _ in rows],
        "rater": [look.rater for look, _ in rows],
    }
    for name in Mark.__dataclass_fields__:
        cells = [as_text(getattr(mark, name)) for _, mark in rows]
        if name in ("x", "y") or any(cells):
            columns[name] = cells
    index = np.array([look.index for look, _ in rows], int)
    carried = {name: source.cells[source.header.index(name)][index] for name in source.carried}
    carried = {name: cells for name, cells in carried.items() if name not in columns}
    return replace(
        source,
        header=[*columns, *carried],
        cells=[*(np.array(cells, object) for cells in columns.values()), *carried.values()],
        rows=source.rows[index],
        part=None if source.part is None else source.part[index],
        parts=tuple(replace(part, decimal=".") for part in source.parts),
        decimal=".",
        sizes=sizes or None,
        origins={name: origins.get(name, origins["marks"]) for name in columns},
        carried=tuple(carried),
    )


def from_cells(
    table: Table,
    reading: Reading,
    roles: Mapping[str, str],
    to_mark: Callable[[dict[str, Any]], Mark],
    size_of: Callable[[int, list[Any]], Sequence[float] | None],
) -> tuple[Table, Reading]:
    """For an export with a list of marks in each cell of its `label` column.

    `size_of` gives an image's size from a row's index and its list.
    """
    stated = {**roles, **(reading.flags.columns or {}), "label": roles["label"]}
    names = {"image": stated.get("image", stated["item"]), "rater": stated["rater"]}
    images, raters = (
        table.ids(column_number(table.header, name, table.name)).cells() for name in names.values()
    )
    looks, sizes = [], dict[str, np.ndarray]()
    for index, text in enumerate(table.named(stated["label"]).cells()):
        with reading_marks(table, index):
            entries = json_cell(text) if text else []
            looks.append(Look(index, images[index], raters[index], [*map(to_mark, entries)]))
            if size := size_of(index, entries):
                sizes[images[index]] = np.maximum(sizes.get(images[index], size), size)
    origins = {role: f"'{name}'" for role, name in {**names, "marks": stated["label"]}.items()}
    rest = {k: v for k, v in stated.items() if k not in ("item", "image", "rater", "label")}
    return marks_table(table, looks, origins, sizes), with_flags(reading, columns=rest or None)
