"""What the kinds' simulations share, and writing their files into a folder."""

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


def require(condition: object, message: str) -> None:
    if not condition:
        raise OptionError(message)


def write_folder(
    folder: PathLike, writers: Mapping[str, Callable[[Path], object]], inputs: Iterable[Path] = ()
) -> list[Path]:
    """Write all the files or none. Names like truth.csv are common, so nothing is replaced."""
    folder = Path(folder)
    paths = [folder / name for name in writers]
    with Outputs(inputs) as outputs:
        outputs.check(paths, new_folders=[folder])
        if taken := [path.name for path in paths if path.exists()]:
            raise OutputError(f"{folder} already holds {listed(taken)}. Choose another folder.")
        outputs.make_folder(folder)
        for path, write in zip(paths, writers.values(), strict=True):
            write(outputs.stage(path))
    return paths


@dataclass(frozen=True, eq=False)
class SimulatedTables:
    """Data frames by name. `tables[name]` is saved as name.csv."""

    tables: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        return self.tables[name]

    def save(self, folder: PathLike) -> list[Path]:
        writers = {
            f"{name}.csv": partial(write_table, columns={c: frame[c].to_numpy() for c in frame})
            for name, frame in self.tables.items()
        }
        return write_folder(folder, writers)


def random_confusion(labels: int, accuracy: float, rng: np.random.Generator) -> np.ndarray:
    """Uniform noise plus as much of the identity as makes the mean diagonal `accuracy`."""
    from scipy.optimize import brentq

    if accuracy >= 1 or labels == 1:
        return np.eye(labels)
    noise = rng.random((labels, labels))

    def confusion(scale: float) -> np.ndarray:
        matrix = noise + scale * np.eye(labels)
        return matrix / matrix.sum(axis=1, keepdims=True)

    if confusion(0).diagonal().mean() >= accuracy:
        np.fill_diagonal(noise, 0)
    return confusion(brentq(lambda scale: confusion(scale).diagonal().mean() - accuracy, 0, 1e15))
