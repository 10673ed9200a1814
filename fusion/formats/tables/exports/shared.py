"""Steps that the readers of several platforms' exports have in common."""

import json
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import counted, listed
from fusion.files.reading import Reading, with_flags
from fusion.formats.tables.roles import column_number
from fusion.formats.tables.table import Table


def columns_starting(table: Table, prefix: str) -> list[str]:
    """Return the names of the columns that start with a prefix."""
    return [name for name in table.header if name.startswith(prefix)]


def ids_in(table: Table, name: str) -> list[str]:
    """Return each row's id from a column that must be there, and must have no blank cells."""
    return table.ids(column_number(table.header, name, table.name)).cells()


def stated_answer_column(table: Table, reading: Reading) -> str | None:
    """Return the column that --columns names as the label, spelt as in the header, if any."""
    name = (reading.flags.columns or {}).get("label")
    if not name:
        return name
    return table.header[column_number(table.header, name, table.name)]


def only_answer_column(candidates: list[str], table: Table) -> str:
    """Return the one column that could hold the answers, or else ask the user to choose."""
    if len(candidates) != 1:
        raise InputError(
            f"{table.name} has {counted(len(candidates), 'answer column')}: "
            f"{listed(candidates or table.header, 12)}. Choose with --columns label=NAME."
        )
    return candidates[0]


def where_raters_differ(table: Table, item_column: str, candidates: list[str]) -> list[str]:
    """Narrow the candidate answer columns down to those that vary within an item, if any do.

    A task's data has columns too, but unlike the answers it is the same for every rater.
    """
    if len(candidates) == 1:
        return candidates
    items = table.named(item_column)
    first_row_of_item = items.first_rows()[items.codes]
    differing = []
    for name in candidates:
        codes = table.named(name).codes
        if np.any(codes != codes[first_row_of_item]):
            differing.append(name)
    if len(differing) == 1:
        warn(f"{table.name}: took the answers from '{differing[0]}', where annotators differ.")
    return differing or candidates


def without_rows(table: Table, column_name: str, value: str, described_as: str) -> Table:
    """Drop the rows of work that should not count, with a warning.

    Args:
        table: The export.
        column_name: The column that holds each row's status. The export need not have it.
        value: The status of the rows to drop, in lower case. It matches in any case.
        described_as: The adjective for such work in messages, such as "rejected".
    """
    if column_name not in table.header:
        return table
    status = table.named(column_name)
    is_dropped = status.rows_with(text for text in status.texts if text.casefold() == value)
    if is_dropped.all():
        raise InputError(f"{table.name} holds only {described_as} work.")
    if is_dropped.any():
        warn(f"{table.name}: skipped {counted(is_dropped.sum(), f'{described_as} row')}.")
    return table.keep(~is_dropped)


def suggest_golden_answers(table: Table) -> None:
    """Tell the user that the answers to an export's test questions could be used."""
    warn(f"{table.name} has golden answers. To learn from them, add --known {table.name}.")


def has_stated_coordinates(reading: Reading) -> bool:
    """Tell whether --columns names columns of coordinates, so that none need hold an answer."""
    stated = reading.flags.columns or {}
    return "x" in stated or "left" in stated


def with_roles(reading: Reading, roles: Mapping[str, str], answers: str | None = None) -> Reading:
    """Return a reading with a platform's defaults, wherever the user has not said otherwise.

    Args:
        reading: The user's flags.
        roles: The platform's column for each role. They include the item, which is the image in a
            table of coordinates.
        answers: The value of --answers that suits the export, such as "sets".
    """
    roles = dict(roles)
    if has_stated_coordinates(reading):
        roles["image"] = roles.pop("item")
    columns = {**roles, **(reading.flags.columns or {})}
    return with_flags(reading, columns=columns, answers=reading.flags.answers or answers)


def with_sets(table: Table, name: str, sets: Iterable[Sequence[str]]) -> Table:
    """Return the table with a column that holds each row's set of labels as a sorted JSON list."""
    texts = [json.dumps(sorted(labels), ensure_ascii=False) for labels in sets]
    return table.with_column(name, texts)


def with_choices(
    table: Table,
    reading: Reading,
    roles: Mapping[str, str],
    choices: list[list[str]],
    always_sets: bool = False,
) -> tuple[Table, Reading]:
    """Put each row's choices in the label column, as sets if any row has several.

    Args:
        table: The export.
        reading: The user's flags.
        roles: The platform's column for each role. That of the label is replaced or added.
        choices: The options that were chosen in each row.
        always_sets: Whether to make sets even if nobody chose more than one option.
    """
    if always_sets or max(len(chosen) for chosen in choices) > 1:
        return with_sets(table, roles["label"], choices), with_roles(reading, roles, "sets")
    labels = [chosen[0] if chosen else "" for chosen in choices]
    return table.with_column(roles["label"], labels), with_roles(reading, roles)
