"""The checks of a reader, on files that its author supplies."""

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
from fusion.testing.checking import Check, check_pickles, demand, run_checks

_COMMON_TABLE_ENDINGS = (".csv", ".csv.gz", ".tsv", ".txt", ".json", ".xlsx")


def check_reader(reader: Reader, paths: Sequence[PathLike]) -> None:
    """Have a reader read some files, and check that Fusion can use what comes back.

    Args:
        reader: The reader, which need not be installed.
        paths: At least one good file of its format.

    Raises:
        ConformanceError: It lists every check that failed, each with its remedy.
    """
    checks: list[Check] = [
        ("inputs", partial(demand, paths, "pass at least one file.")),
        ("endings", partial(_has_usable_endings, reader)),
    ]
    for path in paths:
        checks.append((f"reading {Path(path).name}", partial(_reads, reader, Path(path))))
    run_checks(reader, checks)


def check_endings_are_free(endings: Sequence[str]) -> None:
    """Check that endings are well formed, and would take no files that Fusion itself reads."""
    for ending in endings:
        demand(
            ending.startswith(".") and ending.islower(),
            f"write {ending!r} in lower case, from its dot.",
        )
        demand(
            not any(taken.endswith(ending) for taken in (*image_endings(), *_COMMON_TABLE_ENDINGS)),
            f"{ending} would take over files that Fusion reads. Use one such as .mine{ending}.",
        )


def _has_usable_endings(reader: Reader) -> None:
    demand(isinstance(reader.endings, tuple) and reader.endings, "make `endings` a tuple of text.")
    check_endings_are_free(reader.endings)


def _reads(reader: Reader, path: Path) -> None:
    """Check that reading a file is harmless and repeatable, and that its content can be fused."""
    demand(path.name.lower().endswith(reader.endings), "add this file's ending to `endings`.")
    original_bytes = path.read_bytes()
    content = reader.read(path)
    demand(path.read_bytes() == original_bytes, "it changed the file. Open it only for reading.")
    demand(same(content, reader.read(path)), "two readings differ. Keep no state between them.")
    check_pickles(content)
    # An image is one rater's work, so it takes two to make an input.
    has_all_raters = isinstance(content, Observation) or is_table(content)
    sources = name_sources(content if has_all_raters else [content, content])
    read_inputs(sources, Reading(), Purpose([registry.get_fuser("auto")]))
