"""Join landmarks that come in a file for each image and rater into one table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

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


class _PointFile(NamedTuple):
    """The file that holds one rater's points on one image."""

    image: str
    rater: str
    path: Path


def table_from_folders(sources: Sequence[tuple[str, Any]], reading: Reading) -> Table:
    """Join the files in each rater's folder. Files of the same name are of the same image.

    Args:
        sources: Each rater's name and folder.
        reading: The flags.
    """
    files = []
    for rater, folder in sources:
        paths = [
            path
            for path in sorted(Path(folder).iterdir())
            if longest_ending(path, _ENDINGS) and not path.name.startswith(".")
        ]
        if not paths:
            raise InputError(f"{folder} has no files of points: {listed(_ENDINGS)}.")
        files += [_PointFile(without_ending(path.name), rater, path) for path in paths]
    return _joined(files, reading)


def table_from_list(file_list: Table, reading: Reading) -> Table:
    """Join the files that a table of `image,rater,path` lists."""
    roles = file_list.roles(["path", "rater", "image"], [], reading.flags.columns)
    paths = []
    for path in found_paths(file_list, roles["path"], reading):
        if isinstance(path, InputError):
            raise path
        paths.append(path)
    images = file_list.ids(roles["image"]).cells()
    raters = file_list.ids(roles["rater"]).cells()
    files = [_PointFile(*row) for row in zip(images, raters, paths, strict=True)]
    # --columns describes the list, and not the files in it.
    return _joined(files, with_flags(reading, columns=None))


def _joined(files: Sequence[_PointFile], reading: Reading) -> Table:
    """Read the files into one table, with columns that say each row's image and rater."""
    tables = [read_table(file.path, reading, may_be_empty=True) for file in files]
    added_columns = [{"image": file.image, "rater": file.rater} for file in files]
    return joined_files(tables, added_columns, reading)
