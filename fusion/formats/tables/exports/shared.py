"""What the platforms' readers have in common."""

import json
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import counted, listed
from fusion.files.reading import Reading, with_flags
from fusion.formats.tables.roles import column_number
from fusion.formats.tables.table import Table


def starting(table: Table, prefix: str) -> list[str]:
    return [name for name in table.header if name.startswith(prefix)]


def only(answers: list[str], table: Table) -> str:
    if len(answers) != 1:
        raise InputError(
            f"{table.name} has {counted(len(answers), 'answer column')}: "
            f"{listed(answers or table.header, 12)}. Choose with --columns label=NAME."
        )
    return answers[0]


def where_raters_differ(table: Table, item: str, others: list[str]) -> list[str]:
    """A task's data has columns too, but unlike answers it is the same for every rater."""
    if len(others) == 1:
        return others
    task = table.named(item).codes
    first = np.unique(task, return_index=True)[1][task]
    codes = {name: table.named(name).codes for name in others}
    differing = [name for name in others if np.any(codes[name] != codes[name][first])]
    if len(differing) == 1:
        warn(f"{table.name}: took the answers from '{differing[0]}', where annotators differ.")
    return differing or others


def without_rows(table: Table, status: str, word: str, kind: str) -> Table:
    """Without the work whose `status` column, if there is one, holds this word."""
    if status not in table.header:
        return table
    column = table.named(status)
    dropped = column.rows_with(text for text in column.texts if text.casefold() == word)
    if dropped.all():
        raise InputError(f"{table.name} holds only {kind} work.")
    if dropped.any():
        warn(f"{table.name}: skipped {counted(dropped.sum(), f'{kind} row')}.")
    return table.keep(~dropped)


def answer_column(table: Table, reading: Reading) -> str | None:
    """The one that the user chose, as the header spells it."""
    name = (reading.flags.columns or {}).get("label")
    return name and table.header[column_number(table.header, name, table.name)]


def has_plain_points(reading: Reading) -> bool:
    """Whether --columns names coordinates, so that no column need hold an answer."""
    return not {"x", "left"}.isdisjoint(reading.flags.columns or ())


def with_roles(reading: Reading, roles: Mapping[str, str], answers: str | None = None) -> Reading:
    """A platform's roles and type of answer, wherever the user has not said otherwise."""
    roles = dict(roles)
    if has_plain_points(reading):
        roles["image"] = roles.pop("item")
    columns = {**roles, **(reading.flags.columns or {})}
    return with_flags(reading, columns=columns, answers=reading.flags.answers or answers)


def with_sets(table: Table, name: str, sets: Iterable[Sequence[str] | None]) -> Table:
    """With a column of JSON lists, which is blank where there is None."""
    texts = ["" if own is None else json.dumps(sorted(own), ensure_ascii=False) for own in sets]
    return table.with_column(name, texts)
