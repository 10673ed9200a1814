"""Find the files that a call will read, but that none of its arguments names as plain text.

A workflow engine needs them to know when a step is out of date, before the step is run.
"""

import glob
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fusion.core import notices
from fusion.core.errors import FusionError
from fusion.files.names import longest_ending
from fusion.files.reading import Reading
from fusion.formats.images.access import is_image, is_paired, load_image
from fusion.formats.tables.image_lists import found_paths
from fusion.formats.tables.loading import ENDINGS, read_table
from fusion.kinds.kind import BuiltInKind, installed_kinds


def indirect_inputs(arguments: Any, reading: Reading) -> list[Path]:
    """Return the files that some arguments lead to, other than those that a `str` names itself.

    It may return a file that will not be read. It raises nothing for a bad one.

    Args:
        arguments: Paths and other values, in any nesting of lists and mappings.
        reading: The call's flags, which may be needed to read a table.
    """
    files: set[Path] = set()
    with notices.muted():
        for value in _paths_and_texts(arguments):
            # The functions of os.path never raise, whatever the text.
            if os.path.isfile(value):  # noqa: PTH113
                reached = [Path(value), *_files_listed_in(Path(value), reading)]
            else:
                reached = _files_in_folder_or_pattern(value)
            files.update(reached)
            for file in reached:
                files.update(_companions_of(file, reading))
    named_as_text = {Path(v) for v in _paths_and_texts(arguments) if isinstance(v, str)}
    return sorted(file.absolute() for file in files - named_as_text)


def _paths_and_texts(value: Any) -> Iterator[str | os.PathLike[str]]:
    if isinstance(value, Mapping):
        yield from _paths_and_texts(list(value.values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _paths_and_texts(item)
    elif isinstance(value, str | os.PathLike) and os.fspath(value):
        yield value


def _files_in_folder_or_pattern(value: str | os.PathLike[str]) -> list[Path]:
    """Return the files in the folder that a value names, or those that it matches as a pattern."""
    # A relative name, such as "." for --decimal, cannot be meant as a folder, since a workflow's
    # steps run in folders of their own.
    if not os.path.isabs(value):  # noqa: PTH117
        return []
    if os.path.isdir(value):  # noqa: PTH112
        paths = list(Path(value).rglob("*"))
        visible = [path for path in paths if not _is_hidden(path.relative_to(value))]
        return [path for path in visible if path.is_file()]
    matches = glob.glob(os.fspath(value))  # noqa: PTH207 (Path.glob takes no absolute pattern)
    return [Path(match) for match in matches if Path(match).is_file()]


def _is_hidden(path: Path) -> bool:
    return any(part.startswith(".") for part in path.parts)


def _files_listed_in(file: Path, reading: Reading) -> list[Path]:
    """Return the files in a table's columns of paths. Those are known by their first few cells."""
    if is_image(file) or not longest_ending(file, ENDINGS):
        return []
    files = []
    with suppress(FusionError):
        table = read_table(file, reading)
        for column in range(len(table.header)):
            first_cells = [str(text) for text in table.column(column).texts[:5]]
            if any(_looks_like_a_file(text) for text in first_cells):
                with suppress(FusionError):
                    paths = found_paths(table, column, Reading())
                    files += [path for path in paths if isinstance(path, Path)]
    return files


def _looks_like_a_file(text: str) -> bool:
    """Tell whether a cell has a folder or an ending, and is not just a number such as 0.5."""
    _, dot, ending = text.rpartition(".")
    return "/" in text or "\\" in text or bool(dot and ending[:1].isalpha())


def _companions_of(file: Path, reading: Reading) -> set[Path]:
    """Return a header's data file, and any files that a kind looks for beside an input."""
    companions: set[Path] = set()
    for kind in installed_kinds():
        if isinstance(kind, BuiltInKind):
            companions.update(kind.companion_files(file))
    if is_paired(file):
        header_reading = Reading(reading.flags)
        with suppress(FusionError):
            load_image(file, "", header_reading)
        companions.update(set(header_reading.files) - {file.absolute()})
    return companions
