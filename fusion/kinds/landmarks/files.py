"""Landmarks in a file for each image and rater: from raters' folders, or listed in a table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fusion.core.errors import InputError
from fusion.core.text import listed
from fusion.files.names import longest_ending
from fusion.files.reading import Reading, with_flags
from fusion.formats.tables import markups
from fusion.formats.tables.image_lists import found_paths
from fusion.formats.tables.loading import read_table
from fusion.formats.tables.table import Table
from fusion.kinds.rater_tables import joined_files, without_ending

_ENDINGS = (*markups.ENDINGS, ".csv", ".tsv")


def from_folders(sources: Sequence[tuple[str, Any]], reading: Reading) -> Table:
    """Files of one name are one image."""
    files = []
    for rater, folder in sources:
        own = [
            path
            for path in sorted(Path(folder).iterdir())
            if longest_ending(path, _ENDINGS) and not path.name.startswith(".")
        ]
        if not own:
            raise InputError(f"{folder} has no files of points: {listed(_ENDINGS)}.")
        files += [(without_ending(path.name), rater, path) for path in own]
    return _joined(files, reading)


def from_list(table: Table, reading: Reading) -> Table:
    roles = table.roles(["path", "rater", "image"], [], reading.flags.columns)
    paths = []
    for path in found_paths(table, roles["path"], reading):
        if isinstance(path, InputError):
            raise path
        paths.append(path)
    images, raters = (table.ids(roles[role]).cells() for role in ("image", "rater"))
    return _joined(list(zip(images, raters, paths, strict=True)), with_flags(reading, columns=None))


def _joined(files: Sequence[tuple[str, str, Path]], reading: Reading) -> Table:
    tables = [read_table(path, reading, may_be_empty=True) for _, _, path in files]
    labels = [{"image": image, "rater": rater} for image, rater, _ in files]
    return joined_files(tables, labels, reading)
