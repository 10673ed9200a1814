"""Tables that list files by image."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any
from unicodedata import normalize

import numpy as np

from fusion.core import notices
from fusion.core.errors import InputError
from fusion.files.reading import Reading
from fusion.formats.tables.loading import read_table
from fusion.formats.tables.table import Table


def read_image_list(source: Any, what: str, reading: Reading) -> dict[str, Path]:
    table = read_table(source, reading, f"The {what} table")
    stated = table.stated(reading)
    roles = table.roles(["path", "image"], [], stated)
    images = table.ids(roles["image"])
    if len(images.texts) < len(table):
        again = np.bincount(images.codes)[images.codes] > 1
        raise table.error(again, roles["image"], "this image is listed twice. Keep one row")
    found = {}
    for image, path in zip(images.cells(), found_paths(table, roles["path"], reading), strict=True):
        if isinstance(path, InputError):
            raise path
        found[image] = path
    return found


def found_paths(table: Table, column: int, reading: Reading) -> Iterator[Path | InputError]:
    """A column of paths, relative to the table, or what is wrong with each."""
    for row, text in zip(table.rows, table.ids(column).cells(), strict=True):
        try:
            yield reading.file(_located(text, table.folder))
        except InputError as error:
            yield InputError(f"{table.name}, row {row}: {error}")


def _located(text: str, folder: Path) -> Path:
    """A path as typed, or as Windows means it. Another machine's path may end beside the table."""
    typed, windows = _as_on_disk(folder / text), PureWindowsPath(text)
    if os.path.exists(typed) or not ("\\" in text or windows.drive):  # noqa: PTH110 (never raises)
        return typed
    if not windows.anchor:
        return folder.joinpath(*windows.parts)
    # The longest tail first, and never the bare name, which many images' files may share.
    is_beside = windows.parent.name == folder.resolve().name
    for start in range(1, len(windows.parts) - (not is_beside)):
        if os.path.isfile(moved := folder.joinpath(*windows.parts[start:])):  # noqa: PTH113
            root = PureWindowsPath(*windows.parts[:start])
            notices.warn(f"Paths under {root} were found in {folder.resolve()}.")
            return moved
    raise InputError(f"{text} is a path on a Windows machine. Make it relative to the table.")


def _as_on_disk(path: Path) -> Path:
    """Tables' accents are composed, and a file's name may have them either way, part by part."""
    if str(path).isascii() or os.path.exists(path) or path.parent == path:  # noqa: PTH110
        return path
    folder = _as_on_disk(path.parent)
    with suppress(OSError, ValueError):
        for entry in folder.iterdir():
            if normalize("NFC", entry.name) == normalize("NFC", path.name):
                return entry
    return path
