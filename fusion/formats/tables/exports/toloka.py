"""Reading Toloka's assignments.

A column's prefix says what it holds: INPUT: for a task's data, OUTPUT: for an answer, and GOLDEN:
for the right answer to a test question.
"""

from fusion.core.errors import InputError
from fusion.files.reading import Reading
from fusion.formats.tables.exports import shared
from fusion.formats.tables.joining import joined_cells
from fusion.formats.tables.table import Table

# The name of the column that is added to identify each task.
_ITEM_COLUMN = "INPUT:*"
_RATER_COLUMNS = ("ASSIGNMENT:worker_id", "ASSIGNMENT:user_id")


def is_export(table: Table) -> bool:
    return any(name in table.header for name in _RATER_COLUMNS)


def read(table: Table, reading: Reading) -> tuple[Table, Reading]:
    """Return the work that was not rejected, with flags that say what its columns mean."""
    table = shared.without_rows(table, "ASSIGNMENT:status", "rejected", described_as="rejected")
    table = _with_item_column(table)
    if reading.flags.known is None and _has_filled_golden_cells(table):
        shared.suggest_golden_answers(table)

    rater = next(name for name in _RATER_COLUMNS if name in table.header)
    roles = {"item": _ITEM_COLUMN, "rater": rater}
    is_answer_stated = bool(shared.stated_answer_column(table, reading))
    if not is_answer_stated and not shared.has_stated_coordinates(reading):
        roles["label"] = shared.only_answer_column(shared.columns_starting(table, "OUTPUT:"), table)
    return table, shared.with_roles(reading, roles)


def has_golden_answers(table: Table) -> bool:
    """Tell whether a table has columns for tasks and their right answers. It needs no raters."""
    has_inputs = bool(shared.columns_starting(table, "INPUT:"))
    return has_inputs and bool(shared.columns_starting(table, "GOLDEN:"))


def golden_answers(table: Table, stated: dict[str, str]) -> tuple[Table, dict[str, str]]:
    """Return the rows of test questions, and the columns that hold their items and answers."""
    if "label" in stated:
        golden = stated["label"].replace("OUTPUT:", "GOLDEN:")
    else:
        golden = shared.only_answer_column(shared.columns_starting(table, "GOLDEN:"), table)
    if golden in table.header:
        is_blank = table.named(golden).rows_with([""])
        table = table.keep(~is_blank)
    return _with_item_column(table), {"item": _ITEM_COLUMN, **stated, "label": golden}


def _has_filled_golden_cells(table: Table) -> bool:
    return any(any(table.named(name).texts) for name in shared.columns_starting(table, "GOLDEN:"))


def _with_item_column(table: Table) -> Table:
    """Add a column that identifies each task, by all its inputs together."""
    inputs = [table.header.index(name) for name in shared.columns_starting(table, "INPUT:")]
    if not inputs:
        raise InputError(f"{table.name} has no INPUT: column to tell its tasks apart.")
    return table.with_column(_ITEM_COLUMN, joined_cells(table, inputs))
