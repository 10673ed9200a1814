"""Reading several tables, usually one for each rater, as one table."""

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

# Messages give this as the origin of the columns that are added here.
_FILE_NAMES = "the files' names"
# The row below the header, as a spreadsheet would number it.
_FIRST_DATA_ROW = 2


def table_of_raters(sources: Sequence[tuple[str, Any]], reading: Reading) -> Table | None:
    """Read tables and join them. One that does not name its raters is the work of one rater.

    Args:
        sources: The name of each input, and its path or data frame.
        reading: The user's flags, and the files that were read so far.

    Returns:
        The joined table, or None if some file is not named like a table, and may be an image.
    """
    paths = [Path(source) for _, source in sources if is_path(source)]
    if not all(longest_ending(path, ENDINGS) for path in paths):
        return None
    names = _rater_names(sources)
    tables = [
        read_table(source, reading, f"The table of {name}", may_be_empty=True)
        for name, (_, source) in zip(names, sources, strict=True)
    ]
    _warn_of_repeated_files(paths)
    _refuse_lists_in_several_folders(tables)

    rater_column = (reading.flags.columns or {}).get("rater", "rater")
    have_raters = [bool(reading.flags.wide) or names_raters(table, reading) for table in tables]
    if not any(have_raters):
        _refuse_several_images(paths, tables[0])
        if rater_column != "rater":
            # No table has the column that --columns names, so this raises the error that says so.
            tables[0].roles(["rater"], [], {"rater": rater_column})

    added_columns = [
        {} if has_raters else {rater_column: name}
        for name, has_raters in zip(names, have_raters, strict=True)
    ]
    return joined_files(tables, added_columns, reading)


def without_ending(name: str) -> str:
    """Return a file's name without a table's ending, such as .csv or .tsv.gz."""
    return name[: len(name) - len(longest_ending(name, ENDINGS))]


def joined_files(
    tables: Sequence[Table], labels: Sequence[Mapping[str, str]], reading: Reading
) -> Table:
    """Join tables, after adding the columns that their files' names give, such as the rater.

    Args:
        tables: The tables, of which some may have no rows.
        labels: For each table, the name of each column to add, and the value for all its rows.
        reading: The user's flags.
    """
    if reading.flags.space is None:
        warn_of_unknown_space(tables)
    labelled = [
        _with_constant_columns(table, values) for table, values in zip(tables, labels, strict=True)
    ]
    joined = joined_tables(labelled, reading.flags.columns or {})
    if len(joined) == 0:
        raise InputError(f"{joined.name} have headers but no rows.")
    return joined


def _rater_names(sources: Sequence[tuple[str, Any]]) -> list[str]:
    """Return the inputs' names without files' endings, unless two would then be the same."""
    short_names = [without_ending(name) if is_path(source) else name for name, source in sources]
    if len(set(short_names)) == len(short_names):
        return short_names
    return [name for name, _ in sources]


def _with_constant_columns(table: Table, values: Mapping[str, str]) -> Table:
    """Add columns that each hold one value. A table with no rows gets a blank one or a warning."""
    if len(table) == 0:
        if values and _is_for_points_on_one_image(table):
            # A blank row stands for a rater who looked and marked nothing.
            blanks = [np.array([""], object) for _ in table.header]
            table = replace(table, cells=blanks, rows=np.array([_FIRST_DATA_ROW]))
        else:
            warn(f"{table.name} has a header but no rows, and is left out.")

    for name, value in values.items():
        table = table.with_column(name, [value] * len(table))
    return replace(table, origins={**table.origins, **dict.fromkeys(values, _FILE_NAMES)})


def _is_for_points_on_one_image(table: Table) -> bool:
    is_from_napari = "axis-0" in table.header
    has_points = _has_column_like(table, "x") or is_from_napari
    return has_points and not _has_column_like(table, "image")


def _has_column_like(table: Table, role: str) -> bool:
    return bool(columns_like(table.header, role))


def _warn_of_repeated_files(paths: Sequence[Path]) -> None:
    uses = Counter(path.resolve() for path in paths)
    repeated = [path for path in dict.fromkeys(paths) if uses[path.resolve()] > 1]
    if repeated:
        warn(f"{listed(repeated)} is given more than once, and counts each time.")


def _refuse_lists_in_several_folders(tables: Sequence[Table]) -> None:
    """Raise `InputError` if tables that list files are in different folders.

    Their paths are relative to their own folders, and the joined table can have only one.
    """
    folders = {table.folder for table in tables}
    lists_files = _has_column_like(tables[0], "path") and not _has_column_like(tables[0], "label")
    if lists_files and len(folders) > 1:
        raise InputError(
            "Tables that list files must be in one folder. Move them there, or join them into one "
            "table."
        )


def _refuse_several_images(paths: Sequence[Path], first: Table) -> None:
    """Raise `InputError` if the files seem to cover several images, but have no column for that.

    The files scan1/ann, scan1/bo, scan2/ann and scan2/bo are not simply the work of four raters.
    """
    n_folders = len({path.absolute().parent for path in paths})
    n_names = len({path.name for path in paths})
    is_grid = 1 < n_folders < len(paths) and 1 < n_names < len(paths)
    names_images = _has_column_like(first, "item") or _has_column_like(first, "image")
    if is_grid and not names_images:
        raise InputError(
            f"{listed(paths, 3)} look like several raters' points on several images, but do not "
            "say which is which. For landmarks, give a folder for each rater, or a table of "
            "image,rater,path. Otherwise give each file an image column."
        )
