"""Reading Prodigy's JSON Lines, in which the column that holds the answer depends on the recipe."""

from fusion.core.errors import InputError
from fusion.files.reading import Reading
from fusion.formats.tables.exports import shared
from fusion.formats.tables.table import Table


def is_export(table: Table) -> bool:
    return {"_task_hash", "_input_hash", "answer"} <= set(table.header)


def read(table: Table, reading: Reading) -> tuple[Table, Reading]:
    """Return the tasks that were not ignored, with flags that say what their columns mean.

    The user must name the answer's column. By the usual names it would be `label`, but that holds
    the question that was asked.
    """
    if shared.stated_answer_column(table, reading) is None:
        raise InputError(
            f"{table.name} is from Prodigy. Add --columns label=answer for its yes-or-no tasks, or "
            "--columns label=accept --answers sets for choices. Spans and outlines are not read."
        )
    rater = "_annotator_id" if "_annotator_id" in table.header else "_session_id"
    table = shared.without_rows(table, "answer", "ignore", described_as="ignored")
    return table, shared.with_roles(reading, {"item": "_task_hash", "rater": rater})
