"""Reading Qualtrics' responses, which have a row for each rater and a column for each question.

The header has three rows: names, the questions' wording, and import ids as JSON. Only the first is
a `Table`'s header, so the other two arrive as its first rows.
"""

import numpy as np

from fusion.core.errors import InputError
from fusion.files.reading import Reading, with_flags
from fusion.formats.tables.documents import json_cell
from fusion.formats.tables.roles import column_number
from fusion.formats.tables.table import Table

_EXTRA_HEADER_ROWS = 2
_IMPORT_ID_ROW = 1


def is_export(table: Table) -> bool:
    if "ResponseId" not in table.header or len(table) < _EXTRA_HEADER_ROWS:
        return False
    return all(_import_ids(table))


def read(table: Table, reading: Reading) -> tuple[Table, Reading]:
    """Return the responses as a wide table of the questions, and any columns that flags name."""
    if len(table) == _EXTRA_HEADER_ROWS:
        raise InputError(f"{table.name} has Qualtrics' header, but no responses.")
    columns = {"rater": "ResponseId", **(reading.flags.columns or {})}
    names_in_flags = [*columns.values(), *(reading.flags.ignore or ())]
    named = {column_number(table.header, name, table.name) for name in names_in_flags}

    unwanted = []
    for number, import_id in enumerate(_import_ids(table)):
        is_question = import_id.startswith("QID")
        if not is_question and number not in named:
            unwanted.append(number)
    is_response = np.arange(len(table)) >= _EXTRA_HEADER_ROWS
    table = table.without(unwanted).keep(is_response)
    return table, with_flags(reading, columns=columns, wide=True)


def _import_ids(table: Table) -> list[str]:
    """Return each column's import id, or "" for a column that has none."""
    row = table.keep(np.arange(len(table)) == _IMPORT_ID_ROW)
    import_ids = []
    for number in range(len(table.header)):
        cell = json_cell(row.column(number).texts[0])
        import_id = cell.get("ImportId", "") if isinstance(cell, dict) else ""
        import_ids.append(str(import_id))
    return import_ids
