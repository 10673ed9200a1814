"""Toloka's assignments."""

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.files.reading import Reading
from fusion.formats.tables.exports import shared
from fusion.formats.tables.joining import joined_cells
from fusion.formats.tables.table import Table

_ITEM = "INPUT:*"
_RATERS = ("ASSIGNMENT:worker_id", "ASSIGNMENT:user_id")


def is_export(table: Table) -> bool:
    return any(name in table.header for name in _RATERS)


def read(table: Table, reading: Reading) -> tuple[Table, Reading]:
    table = _with_item(shared.without_rows(table, "ASSIGNMENT:status", "rejected", "rejected"))
    roles = {"item": _ITEM, "rater": next(name for name in _RATERS if name in table.header)}
    golden = (table.named(name).texts for name in shared.starting(table, "GOLDEN:"))
    if reading.flags.known is None and any(map(any, golden)):
        warn(f"{table.name} has golden answers. To learn from them, add --known {table.name}.")
    if not (shared.answer_column(table, reading) or shared.has_plain_points(reading)):
        roles["label"] = shared.only(shared.starting(table, "OUTPUT:"), table)
    return table, shared.with_roles(reading, roles)


def has_golden_answers(table: Table) -> bool:
    return bool(shared.starting(table, "GOLDEN:") and shared.starting(table, "INPUT:"))


def golden_answers(table: Table, stated: dict[str, str]) -> tuple[Table, dict[str, str]]:
    if "label" in stated:
        label = stated["label"].replace("OUTPUT:", "GOLDEN:")
    else:
        label = shared.only(shared.starting(table, "GOLDEN:"), table)
    if label in table.header:
        table = table.keep(~table.named(label).rows_with([""]))
    return _with_item(table), {"item": _ITEM, **stated, "label": label}


def _with_item(table: Table) -> Table:
    """A task is known by all its inputs together."""
    inputs = [table.header.index(name) for name in shared.starting(table, "INPUT:")]
    if not inputs:
        raise InputError(f"{table.name} has no INPUT: column to tell its tasks apart.")
    return table.with_column(_ITEM, joined_cells(table, inputs))
