"""Other programs' exports, recognised by their columns. Each program has a module."""

from dataclasses import replace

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

_ZOONIVERSE = names_of(ZOONIVERSE_FLAGS)
_EXPORTS = (
    ("Zooniverse", zooniverse.is_export, zooniverse.read),
    ("MTurk", mturk.is_export, mturk.read),
    ("Toloka", toloka.is_export, toloka.read),
    ("Label Studio", label_studio.is_export, label_studio.read),
    ("CrowdFlower", crowdflower.is_export, crowdflower.read),
    ("Prodigy", prodigy.is_export, prodigy.read),
    ("Qualtrics", qualtrics.is_export, qualtrics.read),
    ("napari", viewers.is_napari, viewers.read_napari),
    ("ImageJ", viewers.is_imagej, viewers.read_imagej),
)


def recognise_export(table: Table, reading: Reading) -> tuple[Table, Reading]:
    """The table's usable rows, and a reading whose flags say what the program's columns mean."""
    if not zooniverse.is_export(table):
        for name in sorted(reading.flags.given().keys() & _ZOONIVERSE):
            raise OptionError(
                f"--{name} does not apply to {table.name}, which is not from Zooniverse."
            )
    table = with_joined_columns(table, reading.flags.columns)
    for name, is_export, read in _EXPORTS:
        if is_export(table):
            table, reading = read(table, reading)
            return replace(table, export=name), reading
    return table, reading


def names_raters(table: Table, reading: Reading) -> bool:
    """Whether a table has a column of raters, by a usual name, by a platform's or as stated."""
    stated = (reading.flags.columns or {}).get("rater")
    if stated is not None:
        return bool(columns_called(table.header, stated))
    return bool(columns_like(table.header, "rater")) or toloka.is_export(table)


def golden_answers(table: Table, stated: dict[str, str]) -> tuple[Table, dict[str, str]]:
    """A platform's export, read as the truth, gives its test questions' answers."""
    if toloka.has_golden_answers(table):
        return toloka.golden_answers(table, stated)
    if crowdflower.has_golden_answers(table):
        return crowdflower.golden_answers(table, stated)
    return table, stated
