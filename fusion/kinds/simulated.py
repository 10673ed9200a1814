"""What the kinds' simulations share: checking settings, confusion matrices, and saving."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import OptionError, OutputError
from fusion.core.text import listed
from fusion.files.outputs import Outputs
from fusion.files.reading import PathLike
from fusion.formats.tables.writing import write_table

# The search for the weight of a confusion matrix's diagonal ends here, where it is all but perfect.
_LARGEST_DIAGONAL_WEIGHT = 1e15


def require(condition: object, message: str) -> None:
    """Raise `OptionError` with the message unless a condition on the settings holds."""
    if not condition:
        raise OptionError(message)


def write_folder(
    folder: PathLike, writers: Mapping[str, Callable[[Path], object]], inputs: Iterable[Path] = ()
) -> list[Path]:
    """Write all the files into a folder, or none of them, and return their paths.

    No file is ever replaced, since a name such as truth.csv may well be the user's own data.

    Args:
        folder: Where to write. It is made if it does not exist.
        writers: For each file's name, a function that writes the file at the path it is given.
        inputs: Files that were read, so that an attempt to replace one is reported as such.
    """
    folder = Path(folder)
    paths = [folder / name for name in writers]
    with Outputs(inputs) as outputs:
        outputs.check(paths, new_folders=[folder])
        existing = [path.name for path in paths if path.exists()]
        if existing:
            raise OutputError(f"{folder} already holds {listed(existing)}. Choose another folder.")
        outputs.make_folder(folder)
        for path, write in zip(paths, writers.values(), strict=True):
            write(outputs.stage(path))
    return paths


@dataclass(frozen=True, eq=False)
class SimulatedTables:
    """The tables that a simulation made. Index it by a table's name to get the data frame.

    Attributes:
        tables: The data frames, by name.

    Example:
        >>> from fusion import simulate
        >>> crowd = simulate.ratings(items=10, per_item=3)
        >>> crowd["ratings"].shape
        (30, 3)
        >>> [path.name for path in crowd.save("crowd")]
        ['ratings.csv', 'truth.csv']
    """

    tables: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        return self.tables[name]

    def save(self, folder: PathLike) -> list[Path]:
        """Write each table as NAME.csv, and return the paths.

        Args:
            folder: Where to write. It is made if it does not exist.

        Raises:
            OutputError: One of the files exists already, or cannot be written.
        """
        writers = {}
        for name, frame in self.tables.items():
            columns = {column: frame[column].to_numpy() for column in frame}
            writers[f"{name}.csv"] = partial(write_table, columns=columns)
        return write_folder(folder, writers)


def random_confusion(labels: int, accuracy: float, rng: np.random.Generator) -> np.ndarray:
    """Draw a (labels, labels) confusion matrix whose diagonal has the mean `accuracy`.

    It is uniform noise plus a multiple of the identity, with each row scaled to sum to 1.
    """
    from scipy.optimize import brentq

    if accuracy >= 1 or labels == 1:
        return np.eye(labels)
    noise = rng.random((labels, labels))

    def confusion(diagonal_weight: float) -> np.ndarray:
        matrix = noise + diagonal_weight * np.eye(labels)
        return matrix / matrix.sum(axis=1, keepdims=True)

    def excess_accuracy(diagonal_weight: float) -> float:
        return confusion(diagonal_weight).diagonal().mean() - accuracy

    if excess_accuracy(0) >= 0:  # The noise alone is too accurate, so no weight would do.
        np.fill_diagonal(noise, 0)
    return confusion(brentq(excess_accuracy, 0, _LARGEST_DIAGONAL_WEIGHT))
