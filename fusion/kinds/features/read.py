"""Reading tables of numeric features."""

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

_UNLIKELY_FEATURES = {"label", "class", "cluster", "target", "id", "row", "index", "outlier"}


def read_points(source: Any, reading: Reading, names: Sequence[str] = ()) -> Points:
    """From a table or an array. `names` picks the columns, as when new points meet a model."""
    if isinstance(source, Points):
        return source
    if isinstance(source, np.ndarray | list):
        return Points(np.asarray(source))
    return read_features(read_table(source, reading), reading, names)


def read_features(table: Table, reading: Reading, names: Sequence[str] = ()) -> Points:
    table, stated = _with_numeric_header_as_data(table), reading.flags.columns or {}
    weight = (
        column_number(table.header, stated["weight"], table.name) if "weight" in stated else None
    )
    if names:
        used = [column_number(table.header, name, table.name) for name in names]
    else:
        ignored = [
            column_number(table.header, name, table.name) for name in reading.flags.ignore or ()
        ]
        # A column without a name is a data frame's saved index.
        used = [i for i, name in enumerate(table.header) if name and i not in (weight, *ignored)]
    if not used:
        raise InputError(f"{table.name} has no columns left to cluster.")
    reading.check_limit("features", len(used), f"Features in {table.name}")
    columns = [_feature(table, number) for number in used]
    for name in (table.header[number] for number in used if not names):
        doubt = f"{table.name}: '{name}' is clustered as a feature."
        if plain_name(name) in _UNLIKELY_FEATURES:
            warn(f"{doubt} If it is not one, add --ignore {name}.")
        elif plain_name(name) in ("weight", "weights") and weight is None:
            warn(f"{doubt} To weigh points by it, add --columns weight={name}.")
    weights = None if weight is None else table.numbers(weight)
    if weight is not None and weights is not None and not np.all(weights > 0):
        raise table.error(~(weights > 0), weight, "a weight must be a positive number")
    roles: dict[str, Any] = {"features": used} | ({} if weight is None else {"weight": weight})
    note_reading(reading, table, roles, points=len(table), features=len(used))
    return Points(np.column_stack(columns), weights, tuple(table.header[number] for number in used))


def _feature(table: Table, number: int) -> np.ndarray:
    try:
        values = table.numbers(number)
    except InputError as error:
        raise InputError(f"{str(error)[:-1]}, or add --ignore {table.header[number]}.") from None
    if np.isnan(values).any():
        raise table.error(
            np.isnan(values), number, "the value is missing. Fill it in, or drop the row"
        )
    return values


def _with_numeric_header_as_data(table: Table) -> Table:
    numbers = pd.to_numeric(
        pd.Series([cell.replace(",", ".") for cell in table.header]), errors="coerce"
    )
    counts_up = any(table.header == [str(n + s) for n in range(len(numbers))] for s in (0, 1))
    if table.is_frame or numbers.isna().any() or counts_up:
        return table
    warn(f"{table.name} has no header, so its columns are called 1, 2, ...")
    cells = [
        np.array([top, *table.column(i).cells()], object) for i, top in enumerate(table.header)
    ]
    header = [str(number + 1) for number in range(len(cells))]
    return replace(table, header=header, cells=cells, rows=np.append(table.rows[0] - 1, table.rows))
