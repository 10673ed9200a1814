"""Crowd platforms' exports, recognised by their columns."""

from dataclasses import replace

import numpy as np

from fusion.core.errors import InputError, OptionError
from fusion.core.flags import names_of
from fusion.core.notices import warn
from fusion.core.text import counted, listed
from fusion.files.reading import Reading
from fusion.formats.tables.flags import ZOONIVERSE_FLAGS
from fusion.formats.tables.table import Table
from fusion.formats.tables.zooniverse import from_zooniverse

_LABEL_STUDIO_OWN = {
    "id",
    "annotator",
    "annotation_id",
    "created_at",
    "updated_at",
    "lead_time",
    "agreement",
}
_ZOONIVERSE = names_of(ZOONIVERSE_FLAGS)
_TOLOKA_ITEM = "INPUT:*"


def recognise_export(table: Table, reading: Reading) -> tuple[Table, Reading]:
    """The table's usable rows, and a reading whose --columns says what the platform's mean."""
    header, flags = set(table.header), reading.flags
    stated = flags.columns or {}
    if {"annotations", "subject_ids", "workflow_id"} <= header:
        table, plain = from_zooniverse(table, reading), reading._with(**dict.fromkeys(_ZOONIVERSE))
        return table, plain._with(repeats=None) if "x" in table.header else plain
    for name in sorted(flags.given().keys() & _ZOONIVERSE):
        raise OptionError(f"--{name} does not apply to {table.name}, which is not from Zooniverse.")
    if {"HITId", "WorkerId"} <= header:
        table = _without_rejected(table, "AssignmentStatus")
        roles = {"item": "HITId", "rater": "WorkerId"}
        answers = _starting(table, "Answer.")
    elif raters := sorted(header & {"ASSIGNMENT:worker_id", "ASSIGNMENT:user_id"}):
        table = _with_toloka_item(_without_rejected(table, "ASSIGNMENT:status"))
        roles = {"item": _TOLOKA_ITEM, "rater": raters[-1]}
        answers = _starting(table, "OUTPUT:")
        golden = (
            table.column(table.header.index(name)).texts for name in _starting(table, "GOLDEN:")
        )
        if flags.known is None and any(map(any, golden)):
            warn(f"{table.name} has golden answers. To learn from them, add --known {table.name}.")
    elif {"id", "annotator", "annotation_id"} <= header:
        roles = {"item": "id", "rater": "annotator"}
        answers = [] if "label" in stated else _label_studio_answers(table)
    else:
        return table, reading
    if "label" not in stated and "x" not in stated:
        roles["label"] = _only(answers, table)
    if "x" in stated:
        roles["image"] = roles.pop("item")
    return table, reading._with(columns={**roles, **stated})


def golden_answers(table: Table, stated: dict[str, str]) -> tuple[Table, dict[str, str]]:
    """A Toloka export, read as the truth, gives its golden answers."""
    golden = _starting(table, "GOLDEN:")
    if not (golden and _starting(table, "INPUT:")):
        return table, stated
    label = (
        stated["label"].replace("OUTPUT:", "GOLDEN:") if "label" in stated else _only(golden, table)
    )
    if label in table.header:
        table = table.keep(~table.column(table.header.index(label)).rows_with([""]))
    return _with_toloka_item(table), {"item": _TOLOKA_ITEM, **stated, "label": label}


def _starting(table: Table, prefix: str) -> list[str]:
    return [name for name in table.header if name.startswith(prefix)]


def _only(answers: list[str], table: Table) -> str:
    if len(answers) != 1:
        raise InputError(
            f"{table.name} has {counted(len(answers), 'answer column')}: "
            f"{listed(answers or table.header, 12)}. Choose with --columns label=NAME."
        )
    return answers[0]


def _without_rejected(table: Table, status: str) -> Table:
    if status not in table.header:
        return table
    column = table.column(table.header.index(status))
    rejected = column.rows_with(text for text in column.texts if text.casefold() == "rejected")
    if rejected.all():
        raise InputError(f"{table.name} holds only rejected work.")
    if rejected.any():
        warn(f"{table.name}: skipped {counted(rejected.sum(), 'rejected row')}.")
    return table.keep(~rejected)


def _with_toloka_item(table: Table) -> Table:
    """A task is known by all its inputs together."""
    inputs = [table.column(table.header.index(name)).cells() for name in _starting(table, "INPUT:")]
    if not inputs:
        raise InputError(f"{table.name} has no INPUT: column to tell its tasks apart.")
    items = np.array([" | ".join(cells) for cells in zip(*inputs, strict=True)], object)
    return replace(table, header=[*table.header, _TOLOKA_ITEM], cells=[*table.cells, items])


def _label_studio_answers(table: Table) -> list[str]:
    """A task's data has columns too, but unlike answers it is the same for every annotator."""
    others = [name for name in table.header if name not in _LABEL_STUDIO_OWN]
    if len(others) == 1:
        return others
    task = table.column(table.header.index("id")).codes
    first = np.unique(task, return_index=True)[1][task]
    codes = {name: table.column(table.header.index(name)).codes for name in others}
    differing = [name for name in others if np.any(codes[name] != codes[name][first])]
    if len(differing) == 1:
        warn(f"{table.name}: took the answers from '{differing[0]}', where annotators differ.")
    return differing or others
