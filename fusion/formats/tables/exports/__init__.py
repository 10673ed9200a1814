"""Other programs' exports, which are recognised by their columns.

Each program has a module with two functions, which are listed in `_PROGRAMS`. One tells whether a
table is that program's export. The other returns the table's usable rows, together with a reading
whose flags say what the columns mean, as if the user had given --columns and --answers.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from fusion.core.errors import OptionError
from fusion.core.flags import names_of
from fusion.files.reading import Reading
from fusion.formats.tables.exports import (
    crowdflower,
    label_studio,
    mturk,
    prodigy,
    qualtrics,
    toloka,
    viewers,
    zooniverse,
)
from fusion.formats.tables.flags import ZOONIVERSE_FLAGS
from fusion.formats.tables.joining import with_joined_columns
from fusion.formats.tables.roles import columns_called, columns_like
from fusion.formats.tables.table import Table


class _Program(NamedTuple):
    """A program whose exports Fusion reads."""

    name: str
    is_export: Callable[[Table], bool]
    read: Callable[[Table, Reading], tuple[Table, Reading]]


# The first one that recognises a table reads it.
_PROGRAMS = (
    _Program("Zooniverse", zooniverse.is_export, zooniverse.read),
    _Program("MTurk", mturk.is_export, mturk.read),
    _Program("Toloka", toloka.is_export, toloka.read),
    _Program("Label Studio", label_studio.is_export, label_studio.read),
    _Program("CrowdFlower", crowdflower.is_export, crowdflower.read),
    _Program("Prodigy", prodigy.is_export, prodigy.read),
    _Program("Qualtrics", qualtrics.is_export, qualtrics.read),
    _Program("napari", viewers.is_napari, viewers.read_napari),
    _Program("ImageJ", viewers.is_imagej, viewers.read_imagej),
)


def recognise_export(table: Table, reading: Reading) -> tuple[Table, Reading]:
    """Convert a program's export to a plain table, with flags that say what its columns mean.

    Any table, whether it is an export or not, also gains the columns that --columns joins as A+B.
    """
    zooniverse_flags = reading.flags.given().keys() & names_of(ZOONIVERSE_FLAGS)
    if zooniverse_flags and not zooniverse.is_export(table):
        raise OptionError(
            f"--{min(zooniverse_flags)} does not apply to {table.name}, which is not from "
            "Zooniverse."
        )

    table = with_joined_columns(table, reading.flags.columns)
    for program in _PROGRAMS:
        if program.is_export(table):
            table, reading = program.read(table, reading)
            return replace(table, export=program.name), reading
    return table, reading


def names_raters(table: Table, reading: Reading) -> bool:
    """Tell whether a table has a column of raters: as stated, or else by a usual name."""
    stated_name = (reading.flags.columns or {}).get("rater")
    if stated_name is not None:
        return bool(columns_called(table.header, stated_name))
    # Toloka's name for the column is not among the usual ones.
    return bool(columns_like(table.header, "rater")) or toloka.is_export(table)


def golden_answers(table: Table, stated: dict[str, str]) -> tuple[Table, dict[str, str]]:
    """Read a platform's export as the truth, by taking the answers to its test questions.

    Returns:
        The rows that have such an answer, and `stated` with the columns of the item and the label.
        Any other table comes back as it is.
    """
    if toloka.has_golden_answers(table):
        return toloka.golden_answers(table, stated)
    if crowdflower.has_golden_answers(table):
        return crowdflower.golden_answers(table, stated)
    return table, stated
