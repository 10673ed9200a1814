"""Checks of a reader, on files that its author supplies."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from fusion.core import registry
from fusion.core.equality import same
from fusion.core.interfaces import Observation, Reader
from fusion.files.names import image_endings
from fusion.files.reading import PathLike, Reading
from fusion.kinds.inputs import Purpose, is_table
from fusion.kinds.rater_names import name_sources
from fusion.kinds.recognising import read_inputs
from fusion.testing.checking import Check, demand, pickles, run_checks

_TAKEN = (".csv", ".csv.gz", ".tsv", ".txt", ".json", ".xlsx")


def check_reader(reader: Reader, paths: Sequence[PathLike]) -> None:
    """Read each of these good files, and check that Fusion can use what comes back."""
    checks: list[Check] = [
        ("inputs", lambda: demand(paths, "pass at least one file.")),
        ("endings", partial(_endings, reader)),
    ]
    checks += [(f"reading {path.name}", partial(_reads, reader, path)) for path in map(Path, paths)]
    run_checks(reader, checks)


def _endings(reader: Reader) -> None:
    demand(isinstance(reader.endings, tuple) and reader.endings, "make `endings` a tuple of text.")
    for ending in reader.endings:
        demand(
            ending.startswith(".") and ending.islower(),
            f"write {ending!r} in lower case, from its dot.",
        )
        demand(
            not any(taken.endswith(ending) for taken in (*image_endings(), *_TAKEN)),
            f"{ending} would take over files that Fusion reads. Use one such as .mine{ending}.",
        )


def _reads(reader: Reader, path: Path) -> None:
    demand(path.name.lower().endswith(reader.endings), "add this file's ending to `endings`.")
    before, found = path.read_bytes(), reader.read(path)
    demand(path.read_bytes() == before, "it changed the file. Open it only for reading.")
    demand(same(found, reader.read(path)), "two readings differ. Keep no state between them.")
    pickles(found)
    is_whole = isinstance(found, Observation) or is_table(found)
    read_inputs(
        name_sources(found if is_whole else [found, found]),
        Reading(),
        Purpose([registry.get_fuser("auto")]),
    )
