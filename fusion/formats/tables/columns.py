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
    """Read some columns of a data frame, or of a table in any format that Fusion reads.

    A column is found by its name in any case and spacing, by one of Fusion's synonyms for that
    name, or as --columns says.

    Args:
        source: A path or a data frame.
        reading: The reading that Fusion handed to your plugin. It holds the user's flags, such as
            --encoding, and notes the file as an input.
        text: The columns whose cells stay text, such as names.
        numbers: The columns to read as numbers, with either decimal mark. A blank is NaN.

    Returns:
        A data frame whose columns have the names that you asked for. Its index is the row numbers
        that a spreadsheet would show. It may have no rows.

    Raises:
        InputError: The table cannot be read, a column is missing, or a cell is not a number.

    Example:
        >>> from pathlib import Path
        >>> import fusion
        >>> _ = Path("lengths.csv").write_text("Worker ID;Length\\n007;1,5\\n008;2\\n")
        >>> fusion.read_columns("lengths.csv", fusion.Reading(), text=["rater"], numbers=["length"])
          rater  length
        2   007     1.5
        3   008     2.0
    """
    import pandas as pd

    from fusion.formats.tables.loading import read_table

    table = read_table(source, reading, may_be_empty=True)
    names = [*text, *numbers]
    stated = {role: name for role, name in table.stated(reading).items() if role in names}
    column_numbers = table.roles(names, (), stated)

    columns: dict[str, Any] = {}
    for name in text:
        columns[name] = table.column(column_numbers[name]).cells()
    for name in numbers:
        columns[name] = table.numbers(column_numbers[name])
    return pd.DataFrame(columns, index=table.rows)
