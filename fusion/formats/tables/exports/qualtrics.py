"""Qualtrics' responses: a row for each rater, under a header of three rows."""

import numpy as np

from fusion.core.errors import InputError
from fusion.files.reading import Reading, with_flags
from fusion.formats.tables.documents import json_cell
from fusion.formats.tables.roles import column_number
from fusion.formats.tables.table import Table


def _import_ids(table: Table) -> list[str]:
    """What the header's third row calls each column. A question's starts with QID."""
    row = table.keep(np.arange(len(table)) == 1)
    cells = (json_cell(row.column(number).texts[0]) for number in range(len(table.header)))
    return [str(cell.get("ImportId", "")) if isinstance(cell, dict) else "" for cell in cells]


def is_export(table: Table) -> bool:
    return "ResponseId" in table.header and len(table) > 1 and all(_import_ids(table))


def read(table: Table, reading: Reading) -> tuple[Table, Reading]:
    if len(table) == 2:
        raise InputError(f"{table.name} has Qualtrics' header, but no responses.")
    columns = {"rater": "ResponseId", **(reading.flags.columns or {})}
    named = [*columns.values(), *(reading.flags.ignore or ())]
    kept = {column_number(table.header, name, table.name) for name in named}
    kept |= {number for number, name in enumerate(_import_ids(table)) if name.startswith("QID")}
    table = table.without(set(range(len(table.header))) - kept).keep(np.arange(len(table)) > 1)
    return table, with_flags(reading, columns=columns, wide=True)
