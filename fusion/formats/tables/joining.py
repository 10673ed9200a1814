"""Making one column of several, and one table of several."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import listed
from fusion.formats.tables.roles import JOINABLE, columns_called, columns_like, plain_name
from fusion.formats.tables.table import Column, Part, Table

# Columns that several tables may call by different names, and that none may lack if others have.
_SHARED_ROLES = ("rater", "label", "item", "x", "y", "z", "frame")


def joined_cells(table: Table, columns: Sequence[int]) -> list[str]:
    rows = zip(*(table.column(number).cells() for number in columns), strict=True)
    return [" | ".join(cells) if any(cells) else "" for cells in rows]


def with_joined_columns(table: Table, stated: Mapping[str, str] | None) -> Table:
    """With a column for each role that --columns gives as A+B, if the table has all the parts."""
    for name in (name for role, name in (stated or {}).items() if role in JOINABLE):
        # A result renames a part whose name is that of one of its own columns.
        parts = [
            columns_called(table.header, f"input_{part}") or columns_called(table.header, part)
            for part in name.split("+")
        ]
        if len(parts) > 1 and name not in table.header and all(len(own) == 1 for own in parts):
            columns = [own[0] for own in parts]
            carried = dict.fromkeys([*(table.header[i] for i in columns), *table.carried])
            table = replace(
                table.with_column(name, joined_cells(table, columns)), carried=(*carried,)
            )
    return table


def carried_columns(table: Table, ids: Column) -> dict[str, np.ndarray]:
    """The carried columns that have one value for each id, in the order of the ids' texts."""
    first, found = np.unique(ids.codes, return_index=True)[1], {}
    for name in table.carried:
        column = table.named(name)
        if np.array_equal(column.codes, column.codes[first][ids.codes]):
            found[name] = np.asarray(column.values, object)[column.codes[first]]
    return found


def joined_tables(tables: Sequence[Table], stated: Mapping[str, str]) -> Table:
    """One below the other. A column that some lack is blank there, unless it has a role."""
    name = listed((table.name for table in tables), 3)
    headers = _matched_headers(tables, stated)
    header = list(dict.fromkeys(title for own in headers for title in own if title))
    cells = [
        np.concatenate([_cells(t, own, title) for t, own in zip(tables, headers, strict=True)])
        for title in header
    ]
    spaces = {table.space for table in tables}
    return Table(
        name,
        header,
        cells,
        np.concatenate([table.rows for table in tables]),
        tables[0].folder,
        is_frame=True,  # the cells are tidy already, and a frame's keep their types
        export=", ".join(sorted({table.export for table in tables} - {""})),
        origins={k: v for table in tables for k, v in table.origins.items()},
        carried=tuple(dict.fromkeys(title for table in tables for title in table.carried)),
        space=next(iter(spaces - {None}), None),
        parts=tuple(Part(table.name, table.delimiter, table.decimal) for table in tables),
        part=np.repeat(np.arange(len(tables)), [len(table) for table in tables]),
    )


def warn_of_unknown_space(tables: Sequence[Table]) -> None:
    unknown = [table.name for table in tables if table.space is None]
    if 0 < len(unknown) < len(tables):
        warn(f"The points in {listed(unknown)} are taken to be RAS. If not, add --space LPS.")


def _cells(table: Table, header: list[str], title: str) -> np.ndarray:
    if title not in header:
        return np.full(len(table), "", object)
    column = table.column(header.index(title))
    return np.asarray(column.values, object)[column.codes]


def _matched_headers(tables: Sequence[Table], stated: Mapping[str, str]) -> list[list[str]]:
    """Each table's header, with the first one's name for any column that they share."""
    spelling: dict[str, str] = {}
    headers = [[spelling.setdefault(plain_name(t) or t, t) for t in own.header] for own in tables]
    for table, header in zip(tables, headers, strict=True):
        if twice := [title for title in header if title and header.count(title) > 1]:
            raise InputError(f"{table.name} has several columns called '{twice[0]}'. Rename one.")
    for role in dict.fromkeys([*stated, *_SHARED_ROLES]):
        places = [_place(header, role, stated) for header in headers]
        titles = [own[at] for own, at in zip(headers, places, strict=True) if at is not None]
        if not titles or all(titles[0] in header for header in headers):
            continue
        for table, header, at in zip(tables, headers, places, strict=True):
            if at is None:
                own_columns = (name for name in table.header if name and name not in table.origins)
                raise InputError(
                    f"{table.name} has no column like '{titles[0]}', which other inputs have: it "
                    f"has {listed(own_columns, 12)}. Give them the same columns."
                )
            if titles[0] not in header:
                header[at] = titles[0]
    return headers


def _place(header: list[str], role: str, stated: Mapping[str, str]) -> int | None:
    if role in stated:
        return next(iter(columns_called(header, stated[role])), None)
    matches = columns_like(header, role)
    return min(matches, key=matches.__getitem__, default=None)
