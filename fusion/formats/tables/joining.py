"""Joining several columns into one, and several tables into one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import listed
from fusion.formats.tables.roles import JOINABLE, columns_called, columns_like, plain_name
from fusion.formats.tables.table import Column, Part, Table

# Tables that are joined may give these roles' columns different names. But if one table has such a
# column, they all must.
_SHARED_ROLES = ("rater", "label", "item", "x", "y", "z", "frame")


def joined_cells(table: Table, columns: Sequence[int]) -> list[str]:
    """Join each row's cells in these columns with bars. A row of blank cells stays blank."""
    cells_by_column = [table.column(number).cells() for number in columns]
    rows = zip(*cells_by_column, strict=True)
    return [" | ".join(cells) if any(cells) else "" for cells in rows]


def with_joined_columns(table: Table, stated: Mapping[str, str] | None) -> Table:
    """Add a column for each role that --columns gives as A+B, if the table has all the parts.

    The parts become carried columns, so that the result shows them separately too.
    """
    for role, name in (stated or {}).items():
        if role not in JOINABLE or "+" not in name or name in table.header:
            continue
        parts = _columns_of_parts(table.header, name.split("+"))
        if parts is None:
            continue
        part_names = [table.header[number] for number in parts]
        carried = tuple(dict.fromkeys([*part_names, *table.carried]))
        table = replace(table.with_column(name, joined_cells(table, parts)), carried=carried)
    return table


def _columns_of_parts(header: Sequence[str], parts: Sequence[str]) -> list[int] | None:
    """Return the number of each named column, or None unless each name matches exactly one."""
    numbers = []
    for part in parts:
        # A result puts "input_" before a carried column that is named like one of its own.
        matches = columns_called(header, f"input_{part}") or columns_called(header, part)
        if len(matches) != 1:
            return None
        numbers.append(matches[0])
    return numbers


def carried_columns(table: Table, ids: Column) -> dict[str, np.ndarray]:
    """Return each carried column's values, in the order of `ids.texts`.

    A column is left out unless all the rows of each id agree in it.
    """
    first_rows = ids.first_rows()
    values_by_name = {}
    for name in table.carried:
        column = table.named(name)
        code_of_id = column.codes[first_rows]
        if np.array_equal(column.codes, code_of_id[ids.codes]):
            values_by_name[name] = np.asarray(column.values, object)[code_of_id]
    return values_by_name


def joined_tables(tables: Sequence[Table], stated: Mapping[str, str]) -> Table:
    """Put tables one below the other.

    A column that some of them lack is blank in their rows. But if it plays a stated role or one of
    `_SHARED_ROLES`, that is an error.
    """
    headers = _matched_headers(tables, stated)
    titles = list(dict.fromkeys(title for header in headers for title in header if title))
    cells = []
    for title in titles:
        pieces = [
            _values_or_blanks(table, header, title)
            for table, header in zip(tables, headers, strict=True)
        ]
        cells.append(np.concatenate(pieces))

    origins: dict[str, str] = {}
    for table in tables:
        origins.update(table.origins)
    exports = {table.export for table in tables if table.export}
    # Every file that states its coordinate system was converted to the same one.
    spaces = [table.space for table in tables if table.space is not None]
    return Table(
        name=listed([table.name for table in tables], 3),
        header=titles,
        cells=cells,
        rows=np.concatenate([table.rows for table in tables]),
        folder=tables[0].folder,
        is_frame=True,  # The cells are tidy already, and those from a data frame keep their types.
        export=", ".join(sorted(exports)),
        origins=origins,
        carried=tuple(dict.fromkeys(title for table in tables for title in table.carried)),
        space=spaces[0] if spaces else None,
        parts=tuple(Part(table.name, table.delimiter, table.decimal) for table in tables),
        part=np.repeat(np.arange(len(tables)), [len(table) for table in tables]),
    )


def warn_of_unknown_space(tables: Sequence[Table]) -> None:
    """Warn if some of the tables state their points' coordinate system and others do not."""
    unknown = [table.name for table in tables if table.space is None]
    if 0 < len(unknown) < len(tables):
        warn(f"The points in {listed(unknown)} are taken to be RAS. If not, add --space LPS.")


def _values_or_blanks(table: Table, header: list[str], title: str) -> np.ndarray:
    """Return the (rows,) values of the column that `header` calls `title`, or else blanks."""
    if title not in header:
        return np.full(len(table), "", object)
    column = table.column(header.index(title))
    return np.asarray(column.values, object)[column.codes]


def _matched_headers(tables: Sequence[Table], stated: Mapping[str, str]) -> list[list[str]]:
    """Return each table's header, renamed so that a column they share has the first name it had.

    Columns are shared if their names differ only in case and spacing, or if they play one role.
    """
    first_spellings: dict[str, str] = {}
    headers = []
    for table in tables:
        header = []
        for title in table.header:
            key = plain_name(title) or title  # A name such as "#" has no letters or digits.
            header.append(first_spellings.setdefault(key, title))
        repeated = [title for title in header if title and header.count(title) > 1]
        if repeated:
            raise InputError(
                f"{table.name} has several columns called '{repeated[0]}'. Rename one."
            )
        headers.append(header)

    for role in dict.fromkeys([*stated, *_SHARED_ROLES]):
        _rename_role_alike(role, tables, headers, stated)
    return headers


def _rename_role_alike(
    role: str, tables: Sequence[Table], headers: list[list[str]], stated: Mapping[str, str]
) -> None:
    """Change the headers in place, so that a role's column has the same name in all of them."""
    numbers = [_column_of_role(header, role, stated) for header in headers]
    titles = [
        header[number]
        for header, number in zip(headers, numbers, strict=True)
        if number is not None
    ]
    if not titles:
        return
    shared_title = titles[0]
    if all(shared_title in header for header in headers):
        return

    for table, header, number in zip(tables, headers, numbers, strict=True):
        if number is None:
            in_file = [title for title in table.header if title and title not in table.origins]
            raise InputError(
                f"{table.name} has no column like '{shared_title}', which other inputs have: it "
                f"has {listed(in_file, 12)}. Give them the same columns."
            )
        if shared_title not in header:
            header[number] = shared_title


def _column_of_role(header: list[str], role: str, stated: Mapping[str, str]) -> int | None:
    """Return the column that is stated for a role, or else the first that suits it best."""
    if role in stated:
        numbers = columns_called(header, stated[role])
        return numbers[0] if numbers else None
    ranks = columns_like(header, role)
    return min(ranks, key=lambda number: ranks[number], default=None)
