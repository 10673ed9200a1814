"""Lining up a clustering with its points and its true classes."""

from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.files.reading import Reading, is_path, with_flags
from fusion.formats.tables.classes import class_key, group_classes
from fusion.formats.tables.loading import read_table
from fusion.formats.tables.roles import column_number, has_roles
from fusion.formats.tables.table import Table
from fusion.kinds.features.read import read_features, read_points
from fusion.kinds.features.score import ClusterPair

_NO_CLASS = {"", "-1", "outlier", "noise"}


def _in_row_order(table: Table, values: np.ndarray) -> np.ndarray:
    if "row" not in table.header:
        return values
    return values[np.argsort(table.numbers(table.header.index("row")), kind="stable")]


def cluster_pair(
    result: Table, truth: Any, data: Any, model: dict[str, Any] | None, reading: Reading
) -> ClusterPair:
    column = column_number(result.header, "cluster", result.name)
    numbers = result.numbers(column)
    if (
        not len(numbers)
        or (~((numbers >= 0) & (numbers < 1e6) & (numbers == numbers.round()))).any()
    ):
        raise InputError(f"{result.name}: each row's cluster must be a whole number from 0.")
    labels, classes, points = None, tuple[str, ...](), None
    if truth is not None:
        labels, classes = _classes(truth, reading)
    if data is not None:
        points = _data(data, tuple(model["features"]) if model else (), reading)
    for name, values in (("truth", labels), ("data", points)):
        if values is not None and len(values) != len(numbers):
            raise InputError(
                f"{result.name} has {len(numbers):,} rows, but the {name} has {len(values):,}."
            )
    centres = np.array(model["means"], float) if model else None
    return ClusterPair(_in_row_order(result, numbers.astype(int)), labels, classes, points, centres)


def _data(source: Any, features: tuple[str, ...], reading: Reading) -> np.ndarray:
    """The features that were clustered, where the model says and the user does not."""
    names = () if reading.flags.ignore else features
    if is_path(source) or hasattr(source, "columns"):
        plain = with_flags(reading, columns=None)
        return read_features(read_table(source, reading, "The data"), plain, names).coordinates
    return read_points(source, reading).coordinates


def _classes(source: Any, reading: Reading) -> tuple[np.ndarray, tuple[str, ...]]:
    import pandas as pd

    if isinstance(source, np.ndarray | list):
        source = pd.DataFrame({"label": source})
    table = read_table(source, reading, "The truth")
    stated = table.stated(reading)
    if not has_roles(table.header, ["label"], stated) and "cluster" in table.header:
        stated["label"] = "cluster"
    column = table.column(table.roles(["label"], [], stated)["label"])
    absent = {*_NO_CLASS, class_key(reading.flags.unlabelled or "")}
    uses = np.bincount(column.codes) * [class_key(text) not in absent for text in column.texts]
    if not uses.any():
        raise InputError(f"{table.name} gives no point a class.")
    reading.check_limit("labels", int(np.count_nonzero(uses)), f"Classes in {table.name}")
    classes, names = group_classes(column.texts, uses, table.name)
    return _in_row_order(table, classes[column.codes]), tuple(column.texts[i] for i in names)
