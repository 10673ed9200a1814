"""Line up a clustering with its points and its true classes."""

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

# A point whose true label is one of these has no class.
_NO_CLASS = {"", "-1", "outlier", "noise"}
# A cluster's number must be below this, because scoring makes a column for every number up to it.
_CLUSTER_LIMIT = 1e6


def cluster_pair(
    result: Table, truth: Any, data: Any, model: dict[str, Any] | None, reading: Reading
) -> ClusterPair:
    """Line up a table of clusters with whichever of the truth, the data and the model there are.

    Args:
        truth: The true classes as the user gave them, or None.
        data: The points that were clustered as the user gave them, or None.
        model: The sidecar's record of the model, or None.
    """
    cluster = _read_clusters(result)
    true_class = None
    classes: tuple[str, ...] = ()
    if truth is not None:
        true_class, classes = _read_true_classes(truth, reading)
    coordinates = None
    if data is not None:
        features = tuple(model["features"]) if model else ()
        coordinates = _read_coordinates(data, features, reading)

    for name, values in (("truth", true_class), ("data", coordinates)):
        if values is not None and len(values) != len(cluster):
            raise InputError(
                f"{result.name} has {len(cluster):,} rows, but the {name} has {len(values):,}."
            )
    return ClusterPair(
        result=_in_row_order(result, cluster),
        truth=true_class,
        classes=classes,
        data=coordinates,
        centres=np.array(model["means"], float) if model else None,
    )


def _read_clusters(result: Table) -> np.ndarray:
    """Return the (rows,) number of each row's cluster."""
    numbers = result.numbers(column_number(result.header, "cluster", result.name))
    is_valid = (numbers >= 0) & (numbers < _CLUSTER_LIMIT) & (numbers == numbers.round())
    if not len(numbers) or not is_valid.all():
        raise InputError(f"{result.name}: each row's cluster must be a whole number from 0.")
    return numbers.astype(int)


def _read_coordinates(source: Any, features: tuple[str, ...], reading: Reading) -> np.ndarray:
    """Return the (points, dimensions) data that were clustered.

    A table gives the model's `features`, unless the user chooses the columns with --ignore.
    """
    is_table = is_path(source) or hasattr(source, "columns")
    if not is_table:
        return read_points(source, reading).coordinates
    table = read_table(source, reading, "The data")
    names = () if reading.flags.ignore else features
    # Here --columns describes the truth, and so does not apply to the data.
    return read_features(table, with_flags(reading, columns=None), names).coordinates


def _read_true_classes(source: Any, reading: Reading) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return the (points,) index of each point's class, or -1 for none, and the classes' names."""
    import pandas as pd

    if isinstance(source, np.ndarray | list):
        source = pd.DataFrame({"label": source})
    table = read_table(source, reading, "The truth")
    stated = table.stated(reading)
    if not has_roles(table.header, ["label"], stated) and "cluster" in table.header:
        stated["label"] = "cluster"  # Another clustering may serve as the truth.
    column = table.column(table.roles(["label"], [], stated)["label"])

    no_class = {*_NO_CLASS, class_key(reading.flags.unlabelled or "")}
    is_class = [class_key(text) not in no_class for text in column.texts]
    uses = np.where(is_class, np.bincount(column.codes), 0)
    if not uses.any():
        raise InputError(f"{table.name} gives no point a class.")
    reading.check_limit("labels", int(np.count_nonzero(uses)), f"Classes in {table.name}")
    class_of_text, naming_texts = group_classes(column.texts, uses, table.name)
    classes = tuple(column.texts[index] for index in naming_texts)
    return _in_row_order(table, class_of_text[column.codes]), classes


def _in_row_order(table: Table, values: np.ndarray) -> np.ndarray:
    """Sort a value for each of a table's rows by the table's `row` column, if it has one."""
    if "row" not in table.header:
        return values
    row_numbers = table.numbers(table.header.index("row"))
    return values[np.argsort(row_numbers, kind="stable")]
