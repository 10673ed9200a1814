"""Read tables of numeric features."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.files.reading import Reading
from fusion.formats.tables.account import note_reading
from fusion.formats.tables.loading import read_table
from fusion.formats.tables.roles import column_number, plain_name
from fusion.formats.tables.table import Table
from fusion.kinds.features.observation import Points

# A column with one of these names is seldom meant to be clustered.
_UNLIKELY_FEATURES = {"label", "class", "cluster", "target", "id", "row", "index", "outlier"}


def read_points(source: Any, reading: Reading, names: Sequence[str] = ()) -> Points:
    """Read points from a table, an array or a list. `names` is as for `read_features`."""
    if isinstance(source, Points):
        return source
    if isinstance(source, np.ndarray | list):
        return Points(np.asarray(source))
    return read_features(read_table(source, reading), reading, names)


def read_features(table: Table, reading: Reading, names: Sequence[str] = ()) -> Points:
    """Read a point from each of a table's rows, with its weight if --columns names one.

    Args:
        names: The columns to use, as when new points meet a model. By default, all are used but
            the weight and those that --ignore names.
    """
    table = _with_numeric_header_as_data(table)
    stated = reading.flags.columns or {}
    weight_column = None
    if "weight" in stated:
        weight_column = column_number(table.header, stated["weight"], table.name)
    if names:
        feature_columns = [column_number(table.header, name, table.name) for name in names]
    else:
        feature_columns = _remaining_columns(table, weight_column, reading)
    if not feature_columns:
        raise InputError(f"{table.name} has no columns left to cluster.")
    reading.check_limit("features", len(feature_columns), f"Features in {table.name}")

    features = [_read_feature(table, number) for number in feature_columns]
    feature_names = tuple(table.header[number] for number in feature_columns)
    if not names:
        _warn_of_unlikely_features(feature_names, table.name, has_weights="weight" in stated)
    roles: dict[str, Any] = {"features": feature_columns}
    weights = None
    if weight_column is not None:
        weights = _read_weights(table, weight_column)
        roles["weight"] = weight_column
    note_reading(reading, table, roles, points=len(table), features=len(feature_columns))
    return Points(np.column_stack(features), weights, feature_names)


def _remaining_columns(table: Table, weight_column: int | None, reading: Reading) -> list[int]:
    """Return the numbers of the columns that have a name, and are neither weights nor ignored."""
    ignored = reading.flags.ignore or ()
    excluded = {weight_column, *(column_number(table.header, name, table.name) for name in ignored)}
    # A column without a name is a data frame's saved index.
    return [number for number, name in enumerate(table.header) if name and number not in excluded]


def _read_feature(table: Table, number: int) -> np.ndarray:
    """Return a column's numbers. Raise `InputError` if it has text or a blank."""
    try:
        values = table.numbers(number)
    except InputError as error:
        problem = str(error).removesuffix(".")
        raise InputError(f"{problem}, or add --ignore {table.header[number]}.") from None
    is_missing = np.isnan(values)
    if is_missing.any():
        raise table.error(is_missing, number, "the value is missing. Fill it in, or drop the row")
    return values


def _read_weights(table: Table, number: int) -> np.ndarray:
    weights = table.numbers(number)
    is_positive = weights > 0
    if not is_positive.all():
        raise table.error(~is_positive, number, "a weight must be a positive number")
    return weights


def _warn_of_unlikely_features(names: Sequence[str], table_name: str, has_weights: bool) -> None:
    """Warn of each feature whose name suggests that it is a label, an id or a weight."""
    for name in names:
        opening = f"{table_name}: '{name}' is clustered as a feature."
        if plain_name(name) in _UNLIKELY_FEATURES:
            warn(f"{opening} If it is not one, add --ignore {name}.")
        elif plain_name(name) in ("weight", "weights") and not has_weights:
            warn(f"{opening} To weigh points by it, add --columns weight={name}.")


def _with_numeric_header_as_data(table: Table) -> Table:
    """Make a file's header its first row of data, if the header is really a row of numbers."""
    if table.is_frame or not _is_row_of_data(table.header):
        return table
    warn(f"{table.name} has no header, so its columns are called 1, 2, ...")
    cells = [
        np.array([first_cell, *table.column(number).cells()], object)
        for number, first_cell in enumerate(table.header)
    ]
    header = [str(number + 1) for number in range(len(cells))]
    return replace(table, header=header, cells=cells, rows=np.append(table.rows[0] - 1, table.rows))


def _is_row_of_data(header: list[str]) -> bool:
    """Tell whether a header is all numbers, other than the columns' own numbers from 0 or 1."""
    from_zero = [str(number) for number in range(len(header))]
    from_one = [str(number + 1) for number in range(len(header))]
    if header in (from_zero, from_one):
        return False
    with_decimal_points = pd.Series([cell.replace(",", ".") for cell in header])
    return bool(pd.to_numeric(with_decimal_points, errors="coerce").notna().all())
