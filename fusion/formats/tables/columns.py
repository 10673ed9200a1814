"""Fusion's table reader, as plugins use it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from fusion.files.reading import Reading

if TYPE_CHECKING:
    import pandas as pd


def read_columns(
    source: Any, reading: Reading, text: Sequence[str] = (), numbers: Sequence[str] = ()
) -> pd.DataFrame:
    """Some columns of a data frame, or of a table in any format that Fusion reads.

    Headers match in any case and spacing, by Fusion's synonyms, or as --columns says. The frame
    has the names that you ask for, and its index is the row numbers that a spreadsheet would show.

    Args:
        text: Columns whose cells stay text, such as names.
        numbers: Columns to read as numbers, with either decimal mark. A blank is NaN.

    Raises:
        InputError: A column is missing, or a cell is no number.
    """
    import pandas as pd

    from fusion.formats.tables.loading import read_table

    table, names = read_table(source, reading, may_be_empty=True), [*text, *numbers]
    stated = {role: name for role, name in table.stated(reading).items() if role in names}
    places = table.roles(names, (), stated)
    columns: dict[str, Any] = {name: table.column(places[name]).cells() for name in text}
    columns |= {name: table.numbers(places[name]) for name in numbers}
    return pd.DataFrame(columns, index=table.rows)
