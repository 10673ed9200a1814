"""Prodigy's JSON Lines, in which the column that holds the answer depends on the recipe."""

from fusion.core.errors import InputError
from fusion.files.reading import Reading
from fusion.formats.tables.exports import shared
from fusion.formats.tables.table import Table


def is_export(table: Table) -> bool:
    return {"_task_hash", "_input_hash", "answer"} <= set(table.header)


def read(table: Table, reading: Reading) -> tuple[Table, Reading]:
    # Left to the usual names, the question that was put, in `label`, would pass for the answer.
    if shared.answer_column(table, reading) is None:
        raise InputError(
            f"{table.name} is from Prodigy. Add --columns label=answer for its yes-or-no tasks, or "
            "--columns label=accept --answers sets for choices. Spans and outlines are not read."
        )
    rater = "_annotator_id" if "_annotator_id" in table.header else "_session_id"
    table = shared.without_rows(table, "answer", "ignore", "ignored")
    return table, shared.with_roles(reading, {"item": "_task_hash", "rater": rater})
