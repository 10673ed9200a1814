"""Zooniverse classification exports: one task's marks, choices or dropdown answers."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fusion.core.errors import InputError, OptionError
from fusion.core.notices import warn
from fusion.core.text import as_text, counted, listed
from fusion.files.reading import Reading, with_flags
from fusion.formats.tables.exports import marks, shared
from fusion.formats.tables.roles import column_number
from fusion.formats.tables.table import Table

_MARKS, _QUESTION, _MULTIPLE, _DROPDOWN = "marks", "question", "multiple choice", "dropdown"


@dataclass(frozen=True)
class _Classification:
    index: int
    subject: str
    user: str
    version: str
    answers: dict[str, Any]
    metadata: Any


def is_export(table: Table) -> bool:
    return {"annotations", "subject_ids", "workflow_id"} <= set(table.header)


def read(table: Table, reading: Reading) -> tuple[Table, Reading]:
    """A plain table of ratings or marks."""
    flags, workflows = reading.flags, table.named("workflow_id")
    workflow = _choose("workflow", flags.workflow, dict.fromkeys(workflows.texts, ""), table.name)
    table = table.keep(workflows.rows_with([workflow]))
    found = list(_classifications(table))
    values = defaultdict(list)
    for classification in found:
        for task, value in classification.answers.items():
            values[task].append(value)
    kinds = {task: _kind(values[task]) for task in sorted(values)}
    task = _choose("task", flags.task, kinds, table.name)
    plain = with_flags(reading, workflow=None, task=None, tool=None)
    if kinds[task] == _MARKS:
        return _marks(table, found, task, reading), with_flags(plain, repeats=None)
    if kinds[task] not in (_QUESTION, _MULTIPLE, _DROPDOWN):
        raise InputError(
            f"{table.name}: task {task} is {kinds[task]}. Fusion reads points, boxes, circles, "
            "ellipses, questions and dropdowns."
        )
    if flags.tool is not None:
        raise OptionError(f"--tool is for marks, but task {task} is a {kinds[task]}.")
    answers = flags.answers or ("sets" if kinds[task] == _MULTIPLE else None)
    return _ratings(table, found, task, kinds[task]), with_flags(plain, answers=answers)


def _origins(task: str) -> dict[str, str]:
    of_subject = dict.fromkeys(("item", "image"), "'subject_ids'")
    return {**of_subject, "rater": "'user_name'", "marks": f"task {task}", "label": f"task {task}"}


def _ratings(table: Table, found: list[_Classification], task: str, kind: str) -> Table:
    table = table.keep(np.array([task in c.answers for c in found]))
    found = [c for c in found if task in c.answers]
    values = [c.answers[task] for c in found]
    table = replace(table, header=[], cells=[], carried=(), origins=_origins(task))
    table = table.with_column("item", [c.subject for c in found])
    table = table.with_column("rater", [c.user for c in found])
    if kind == _MULTIPLE:
        lists = [v if isinstance(v, list) else [] if v is None else [v] for v in values]
        return shared.with_sets(table, "label", ([*map(as_text, own)] for own in lists))
    return table.with_column("label", [*map(_selected if kind == _DROPDOWN else as_text, values)])


def _selected(value: Any) -> str:
    """A dropdown task's answer. Those from several lists, as country and town, are joined."""
    entries = [e for e in (value if isinstance(value, list) else [value]) if isinstance(e, dict)]
    # An option's `value` is a code. Only what a volunteer typed has no `label`.
    texts = [as_text(e.get("label", e.get("value", e.get("selection")))) for e in entries]
    return " / ".join(texts).rstrip(" /") if any(texts) else ""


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
        return table.named(name).cells() if name in table.header else [""] * len(table)

    ids = [
        table.ids(column_number(table.header, name, table.name)).cells()
        for name in ("subject_ids", "user_name")
    ]
    rows = zip(
        range(len(table)),
        *ids,
        *map(cells, ("workflow_version", "annotations", "metadata")),
        strict=True,
    )
    for index, subject, user, version, annotations, metadata in rows:
        try:
            answers, details = dict(_answers(json.loads(annotations))), json.loads(metadata or "{}")
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise InputError(
                f"{table.place(index)}: its annotations or metadata are not whole JSON. Use the "
                "export as it came; spreadsheets cut long cells."
            ) from None
        yield _Classification(index, subject, user, version, answers, details)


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
    objects = [entry for entry in (*entries, *values) if isinstance(entry, dict)]
    if any(not {"select_label", "option", "selection"}.isdisjoint(entry) for entry in objects):
        return _DROPDOWN
    if not lists:
        return "something else" if objects else _QUESTION
    if not entries or any({"x", "y"} <= e.keys() or "x_center" in e for e in objects):
        return _MARKS
    return "a survey or outlines" if objects else _MULTIPLE


def _marks(table: Table, found: list[_Classification], task: str, reading: Reading) -> Table:
    versions = {c.version for c in found if task in c.answers}
    found = _without_repeats(
        [c for c in found if c.version in versions], table.name, reading.flags.repeats
    )
    if skipped := sum(task not in c.answers for c in found):
        warn(
            f"{table.name}: {counted(skipped, 'classification')} never reached task {task}, and "
            "count as clicking nothing."
        )
    tools = dict(_tool(entry) for c in found for entry in _entries(c, task))
    wanted = reading.flags.tool
    if wanted is not None and wanted not in tools.values():
        _choose("tool", wanted, tools, table.name)
    has_classes = wanted is None and len(tools) > 1
    if has_classes:
        shown = listed((f"{n} ({label})" if label else n for n, label in sorted(tools.items())), 12)
        warn(
            f"{table.name}: pooled the marks of the tools {shown}, with the tool as each mark's "
            "class. For one alone, add --tool."
        )
    looks, shapeless = [], 0
    for c in found:
        with marks.reading_marks(table, c.index):
            own = [_mark(e, has_classes) for e in _entries(c, task) if wanted in (None, *_tool(e))]
        shapeless += own.count(None)
        looks.append(marks.Look(c.index, c.subject, c.user, [mark for mark in own if mark]))
    if shapeless:
        warn(f"{table.name}: dropped {counted(shapeless, 'mark')} with no x and y.")
    return marks.marks_table(table, _on_every_frame(looks), _origins(task), _sizes(found))


def _entries(classification: _Classification, task: str) -> list[dict[str, Any]]:
    value = classification.answers.get(task)
    return [e for e in value if isinstance(e, dict)] if isinstance(value, list) else []


def _tool(entry: dict[str, Any]) -> tuple[str, str]:
    """Its number and its name."""
    number = entry.get("tool", entry.get("toolIndex"))
    return as_text(number), as_text(entry.get("tool_label")).strip()


def _mark(entry: dict[str, Any], has_classes: bool) -> marks.Mark | None:
    """None for a line or an outline."""
    known = {key: value for key, value in entry.items() if value is not None}
    x, y = (known.get(f"{axis}_center", known.get(axis)) for axis in "xy")
    if x is None or y is None:
        return None
    number, name = _tool(entry)
    mark = marks.Mark(float(x), float(y), name or number if has_classes else None)
    if {"width", "height"} <= known.keys():
        width, height = float(known["width"]), float(known["height"])
        if "x_center" in known:  # from classifier 2.0
            mark = replace(mark, width=width, height=height)
        else:  # x and y are the top left corner, before any turn about the centre
            mark = marks.box(float(x), float(y), width, height, mark.label)
    elif {"rx", "ry"} <= known.keys():
        mark = replace(mark, width=2 * float(known["rx"]), height=2 * float(known["ry"]))
    elif "r" in known:
        mark = replace(mark, radius=float(known["r"]))
    return replace(mark, frame=int(known.get("frame", 0)) or None)


def _on_every_frame(looks: list[marks.Look]) -> list[marks.Look]:
    """Whoever classified a subject was shown all its frames, so an empty mark stands for each."""
    frames: dict[str, set[int | None]] = defaultdict(lambda: {None})
    for look in looks:
        frames[look.image].update(mark.frame for mark in look.marks)
    return [
        replace(look, marks=[*look.marks, *(marks.Mark(frame=f) for f in frames[look.image])])
        for look in looks
    ]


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
