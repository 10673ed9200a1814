"""A table for each rater, read as one table."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import listed
from fusion.files.names import longest_ending
from fusion.files.reading import Reading, is_path
from fusion.formats.tables.exports import names_raters
from fusion.formats.tables.joining import joined_tables, warn_of_unknown_space
from fusion.formats.tables.loading import ENDINGS, read_table
from fusion.formats.tables.roles import columns_like
from fusion.formats.tables.table import Table

_FILE_NAMES = "the files' names"


def table_of_raters(sources: Sequence[tuple[str, Any]], reading: Reading) -> Table | None:
    """None if some file is not named like a table, so that it may be meant as an image."""
    paths = [Path(source) for _, source in sources if is_path(source)]
    if not all(longest_ending(path, ENDINGS) for path in paths):
        return None
    names = [without_ending(name) if is_path(source) else name for name, source in sources]
    if len(set(names)) < len(names):
        names = [name for name, _ in sources]
    tables = [
        read_table(source, reading, f"The table of {name}", may_be_empty=True)
        for name, (_, source) in zip(names, sources, strict=True)
    ]
    uses = Counter(path.resolve() for path in paths)
    if twice := [path for path in dict.fromkeys(paths) if uses[path.resolve()] > 1]:
        warn(f"{listed(twice)} is given more than once, and counts each time.")
    if (
        len({t.folder for t in tables}) > 1
        and columns_like(tables[0].header, "path")
        and not columns_like(tables[0].header, "label")
    ):
        raise InputError("Tables that list files must be in one folder. Or join them into one.")
    are_named = [bool(reading.flags.wide) or names_raters(table, reading) for table in tables]
    if not any(are_named):
        _refuse_several_images(paths, tables[0])
    rater = (reading.flags.columns or {}).get("rater", "rater")
    if not any(are_named) and rater != "rater":
        tables[0].roles(["rater"], [], {"rater": rater})  # raises, since none has that column
    labels = [{} if has else {rater: name} for name, has in zip(names, are_named, strict=True)]
    return joined_files(tables, labels, reading)


def without_ending(name: str) -> str:
    return name[: len(name) - len(longest_ending(name, ENDINGS))]


def joined_files(
    tables: Sequence[Table], labels: Sequence[Mapping[str, str]], reading: Reading
) -> Table:
    """`labels` has, for each table, the further columns that hold one value for all its rows."""
    if reading.flags.space is None:
        warn_of_unknown_space(tables)
    labelled = [_labelled(table, own) for table, own in zip(tables, labels, strict=True)]
    table = joined_tables(labelled, reading.flags.columns or {})
    if not len(table):
        raise InputError(f"{table.name} have headers but no rows.")
    return table


def _labelled(table: Table, labels: Mapping[str, str]) -> Table:
    has_points = bool(columns_like(table.header, "x")) or "axis-0" in table.header
    if not len(table) and labels and has_points and not columns_like(table.header, "image"):
        # This rater looked, and marked nothing.
        blanks = [np.array([""], object) for _ in table.header]
        table = replace(table, cells=blanks, rows=np.array([2]))
    elif not len(table):
        warn(f"{table.name} has a header but no rows, and is left out.")
    for column, value in labels.items():
        table = table.with_column(column, [value] * len(table))
    return replace(table, origins={**table.origins, **dict.fromkeys(labels, _FILE_NAMES)})


def _refuse_several_images(paths: Sequence[Path], first: Table) -> None:
    """With scan1/ann, scan1/bo, scan2/ann and scan2/bo, the files are not simply four raters."""
    folders, names = {path.absolute().parent for path in paths}, {path.name for path in paths}
    is_grid = len(folders) > 1 and 1 < len(names) < len(paths) and len(folders) < len(paths)
    if is_grid and not (columns_like(first.header, "item") or columns_like(first.header, "image")):
        raise InputError(
            f"{listed(paths, 3)} look like several raters' points on several images, but do not "
            "say which is which. For landmarks, give a folder for each rater, or a table of "
            "image,rater,path. Otherwise give each file an image column."
        )
