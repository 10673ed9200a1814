"""Zooniverse classification exports: one task's point marks, or its single-choice answers."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion.core.errors import InputError, OptionError
from fusion.core.notices import warn
from fusion.core.text import as_text, counted, listed
from fusion.files.reading import Reading
from fusion.formats.tables.roles import column_number
from fusion.formats.tables.table import Table


@dataclass(frozen=True)
class _Classification:
    row: int
    subject: str
    user: str
    version: str
    answers: dict[str, Any]
    metadata: Any


def from_zooniverse(table: Table, reading: Reading) -> Table:
    """A plain table of ratings or clicks."""
    flags = reading.flags
    workflows = table.column(table.header.index("workflow_id"))
    workflow = _choose("workflow", flags.workflow, dict.fromkeys(workflows.texts, ""), table.name)
    found = list(_classifications(table.keep(workflows.rows_with([workflow]))))
    values = defaultdict(list)
    for classification in found:
        for task, value in classification.answers.items():
            values[task].append(value)
    kinds = {task: _kind(values[task]) for task in sorted(values)}
    task = _choose("task", flags.task, kinds, table.name)
    if kinds[task] == "marks":
        return _clicks(table, found, task, reading)
    if kinds[task] != "question":
        raise InputError(
            f"{table.name}: task {task} is {kinds[task]}. Fusion reads point marks and single "
            "choices."
        )
    if flags.tool is not None:
        raise OptionError(f"--tool is for marks, but task {task} is a question.")
    rows = [
        (c.row, c.subject, c.user, as_text(c.answers[task])) for c in found if task in c.answers
    ]
    return _table(table, ["item", "rater", "label"], rows)


def _choose(noun: str, chosen: str | None, offered: dict[str, str], name: str) -> str:
    if chosen is None and len(offered) == 1:
        return next(iter(offered))
    if chosen is not None and chosen in offered:
        return chosen
    shown = listed(
        (f"{key} ({kind})" if kind else key for key, kind in sorted(offered.items())), 20
    )
    lack = f"no {noun} '{chosen}'" if chosen else counted(len(offered), noun)
    raise InputError(f"{name} has {lack}. Choose with --{noun} from: {shown or 'none'}.")


def _classifications(table: Table) -> Iterator[_Classification]:
    def cells(name: str) -> list[str]:
        return (
            table.column(table.header.index(name)).cells()
            if name in table.header
            else [""] * len(table)
        )

    ids = [
        table.ids(column_number(table.header, name, table.name)).cells()
        for name in ("subject_ids", "user_name")
    ]
    rows = zip(
        table.rows.tolist(),
        *ids,
        *map(cells, ("workflow_version", "annotations", "metadata")),
        strict=True,
    )
    for row, subject, user, version, annotations, metadata in rows:
        try:
            answers, details = dict(_answers(json.loads(annotations))), json.loads(metadata or "{}")
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise InputError(
                f"{table.name}, row {row}: its annotations or metadata are not whole JSON. Use the "
                "export as it came; spreadsheets cut long cells."
            ) from None
        yield _Classification(row, subject, user, version, answers, details)


def _answers(annotations: Any) -> Iterator[tuple[str, Any]]:
    for annotation in annotations:
        value = annotation.get("value")
        if (
            isinstance(value, list)
            and value
            and all(isinstance(v, dict) and "task" in v for v in value)
        ):
            yield from _answers(value)  # a combo task
        elif "markIndex" not in annotation:  # from classifier 2.0, a question about one mark
            yield str(annotation["task"]), value


def _kind(values: list[Any]) -> str:
    lists = [value for value in values if isinstance(value, list)]
    entries = [entry for value in lists for entry in value]
    if not lists:
        return "something else" if any(isinstance(v, dict) for v in values) else "question"
    if not entries or any(isinstance(e, dict) and "x" in e and "y" in e for e in entries):
        return "marks"
    return "a survey or outlines" if isinstance(entries[0], dict) else "multiple choice"


def _clicks(table: Table, found: list[_Classification], task: str, reading: Reading) -> Table:
    versions = {c.version for c in found if task in c.answers}
    found = _without_repeats(
        [c for c in found if c.version in versions], table.name, reading.flags.repeats
    )
    if skipped := sum(task not in c.answers for c in found):
        warn(
            f"{table.name}: {counted(skipped, 'classification')} never reached task {task}, and "
            "count as clicking nothing."
        )
    rows: list[tuple[Any, ...]] = []
    tools, shapeless, wanted = {}, 0, reading.flags.tool
    for c in found:
        rows.append((c.row, c.subject, c.user, "", ""))
        marks = c.answers.get(task)
        for mark in (m for m in marks if isinstance(m, dict)) if isinstance(marks, list) else ():
            number, label = (
                as_text(mark.get("tool", mark.get("toolIndex"))),
                as_text(mark.get("tool_label")).strip(),
            )
            tools[number] = label
            if wanted in (None, number, label):
                is_point = None not in (mark.get("x"), mark.get("y"))
                shapeless += not is_point
                rows += (
                    [(c.row, c.subject, c.user, str(mark["x"]), str(mark["y"]))] if is_point else []
                )
    if wanted is not None and wanted not in tools.values():
        _choose("tool", wanted, tools, table.name)
    if wanted is None and len(tools) > 1:
        shown = listed(
            (f"{number} ({label})" if label else number for number, label in sorted(tools.items())),
            12,
        )
        warn(f"{table.name}: pooled the marks of the tools {shown}. For one alone, add --tool.")
    if shapeless:
        warn(f"{table.name}: dropped {counted(shapeless, 'mark')} with no x and y.")
    return _table(table, ["image", "rater", "x", "y"], rows, _sizes(found) or None)


def _without_repeats(
    found: list[_Classification], name: str, choice: str | None
) -> list[_Classification]:
    once = {(c.subject, c.user): c for c in (reversed(found) if choice == "first" else found)}
    if len(once) == len(found):
        return found
    keeps_one = choice in ("first", "last")
    fate = (
        f"Kept the {choice} of each"
        if keeps_one
        else "All their marks count; --repeats first keeps one"
    )
    warn(
        f"{name} has {counted(len(found) - len(once), 'repeat')} of a subject by one user. {fate}."
    )
    return list(once.values()) if keeps_one else found


def _sizes(found: list[_Classification]) -> dict[str, np.ndarray]:
    """The largest size reported: a frame that had not loaded is given as null, 0 or 1."""
    sizes: dict[str, np.ndarray] = {}
    for c in found:
        frames = c.metadata.get("subject_dimensions") if isinstance(c.metadata, dict) else None
        for frame in frames if isinstance(frames, list) else ():
            size: list[Any] = (
                [frame.get(f"natural{side}") for side in ("Width", "Height")]
                if isinstance(frame, dict)
                else [0]
            )
            if all(isinstance(length, int | float) and 1 < length < 1e9 for length in size):
                sizes[c.subject] = np.maximum(sizes.get(c.subject, size), size)
    return sizes


def _table(
    source: Table, header: list[str], rows: list[tuple[Any, ...]], sizes: Any = None
) -> Table:
    numbers, *cells = zip(*rows, strict=True)
    return Table(
        source.name,
        header,
        [np.array(column, object) for column in cells],
        np.array(numbers),
        sizes=sizes,
    )
