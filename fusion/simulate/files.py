"""Writing a simulation's files into a folder."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from fusion.errors import OptionError, OutputError
from fusion.io.outputs import Outputs
from fusion.results.base import PathLike
from fusion.text import listed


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
