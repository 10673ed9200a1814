"""Reading tables that list a file for each image, and finding the files that they name.

Paths are tested with `os.path`, which returns False for an impossible one where `Path` may raise.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any
from unicodedata import normalize

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.files.reading import Reading
from fusion.formats.tables.loading import read_table
from fusion.formats.tables.table import Table


def read_image_list(source: Any, what: str, reading: Reading) -> dict[str, Path]:
    """Read a table of image,path, and return each image's file by the image's name.

    Args:
        source: The table's path, or a data frame.
        what: What the files are, such as "truth". Messages call a data frame "The truth table".
        reading: The user's flags, and the files that were read so far.
    """
    table = read_table(source, reading, f"The {what} table")
    roles = table.roles(["path", "image"], [], table.stated(reading))
    images = table.ids(roles["image"])
    if len(images.texts) < len(table):
        is_repeated = np.bincount(images.codes)[images.codes] > 1
        raise table.error(is_repeated, roles["image"], "this image is listed twice. Keep one row")

    paths = {}
    for image, path in zip(images.cells(), found_paths(table, roles["path"], reading), strict=True):
        if isinstance(path, InputError):
            raise path
        paths[image] = path
    return paths


def found_paths(table: Table, column: int, reading: Reading) -> Iterator[Path | InputError]:
    """Yield the file that each row names in a column of paths, which are relative to the table.

    For a file that cannot be read, the error is yielded instead, so that a study can go on.
    """
    for row, text in zip(table.rows, table.ids(column).cells(), strict=True):
        try:
            yield reading.file(_locate(text, table.folder))
        except InputError as error:
            yield InputError(f"{table.name}, row {row}: {error}")


def _locate(text: str, folder: Path) -> Path:
    """Return the path that a cell means: as it is typed, or else as Windows would read it."""
    as_typed = _as_spelt_on_disk(folder / text)
    windows_path = PureWindowsPath(text)
    is_from_windows = "\\" in text or bool(windows_path.drive)
    if not is_from_windows or os.path.exists(as_typed):  # noqa: PTH110
        return as_typed
    if not windows_path.anchor:
        return folder.joinpath(*windows_path.parts)

    moved = _find_under(folder, windows_path)
    if moved is None:
        raise InputError(f"{text} is a path on a Windows machine. Make it relative to the table.")
    return moved


def _find_under(folder: Path, absolute: PureWindowsPath) -> Path | None:
    """Look in a folder for the tail of another machine's absolute path, longest tail first.

    Many images' files may share a bare name, so that is tried only if the file's folder had the
    same name as this one.
    """
    parts = absolute.parts
    shortest_tail = 1 if absolute.parent.name == folder.resolve().name else 2
    for start in range(1, len(parts) - shortest_tail + 1):
        candidate = folder.joinpath(*parts[start:])
        if os.path.isfile(candidate):  # noqa: PTH113
            old_root = PureWindowsPath(*parts[:start])
            warn(f"Paths under {old_root} were found in {folder.resolve()}.")
            return candidate
    return None


def _as_spelt_on_disk(path: Path) -> Path:
    """Return a path with its accents in the Unicode form that they have on the disk.

    A table's accents are always composed (NFC), but each file's or folder's name may have them
    composed or decomposed.
    """
    is_root = path.parent == path
    if str(path).isascii() or is_root or os.path.exists(path):  # noqa: PTH110
        return path
    folder = _as_spelt_on_disk(path.parent)
    with suppress(OSError, ValueError):
        for entry in folder.iterdir():
            if normalize("NFC", entry.name) == normalize("NFC", path.name):
                return entry
    return path
