"""Mechanical Turk's batch results."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from fusion.core.errors import InputError
from fusion.core.text import as_text
from fusion.files.reading import Reading
from fusion.formats.tables.documents import cell_text, json_cell
from fusion.formats.tables.exports import marks, shared
from fusion.formats.tables.table import Table

_ROLES = {"item": "HITId", "rater": "WorkerId"}
_WHOLE_FORM = "Answer.taskAnswers"
_SIZE = ".inputImageProperties."


def is_export(table: Table) -> bool:
    return set(_ROLES.values()) <= set(table.header)


def read(table: Table, reading: Reading) -> tuple[Table, Reading]:
    table = _with_form_unpacked(
        shared.without_rows(table, "AssignmentStatus", "rejected", "rejected")
    )
    table = replace(
        table, carried=(*dict.fromkeys([*table.carried, *shared.starting(table, "Input.")]),)
    )
    if shared.has_plain_points(reading):
        return table, shared.with_roles(reading, _ROLES)
    answers = [name for name in shared.starting(table, "Answer.") if _SIZE not in name]
    chosen = shared.answer_column(table, reading)
    if chosen is None and _are_tick_boxes(table, answers):
        return _ticked(table, answers, reading)
    roles = {**_ROLES, "label": chosen or shared.only(answers, table)}
    cells = [json_cell(text) for text in table.named(roles["label"]).texts if text]
    if not (cells and any(isinstance(cell, list) for cell in cells)):
        return table, shared.with_roles(reading, roles)
    shapes = [entry for cell in cells for entry in cell or () if isinstance(entry, dict)]
    if not shapes and not roles["label"].endswith((".keypoints", ".boundingBoxes")):
        are_lists = all(isinstance(cell, list) for cell in cells)
        return table, shared.with_roles(reading, roles, "sets" if are_lists else None)
    if shapes and not ({"x", "y"} <= shapes[0].keys() or {"left", "top"} <= shapes[0].keys()):
        raise InputError(
            f"{table.name}: '{roles['label']}' holds outlines, spans or other JSON. Of MTurk's "
            "tools, Fusion reads classifiers, keypoints and bounding boxes."
        )
    sizes = _sizes(table, roles["label"])
    return marks.from_cells(table, reading, roles, _mark, lambda index, _: sizes[index])


def _with_form_unpacked(table: Table) -> Table:
    """Some batches hold the whole form in one cell, where others have a column for each field."""
    if _WHOLE_FORM not in table.header:
        return table
    forms = [json_cell(text) for text in table.named(_WHOLE_FORM).cells()]
    if not all(
        isinstance(own, list) and len(own) == 1 and isinstance(own[0], dict) for own in forms
    ):
        return table
    rows = [dict(_fields("Answer", own[0])) for own in forms]
    table = table.without([table.header.index(_WHOLE_FORM)])
    for name in dict.fromkeys(name for row in rows for name in row):
        table = table.with_column(name, [row.get(name, "") for row in rows])
    return table


def _fields(name: str, value: Any) -> Iterator[tuple[str, str]]:
    if not isinstance(value, dict):
        yield name, cell_text(value)
        return
    for key, inner in value.items():
        yield from _fields(f"{name}.{key}", inner)


def _are_tick_boxes(table: Table, answers: list[str]) -> bool:
    """One question's radio buttons or check boxes: Answer.QUESTION.OPTION, each true or false."""
    questions = {name.rpartition(".")[0] for name in answers}
    if len(answers) < 2 or len(questions) > 1 or questions == {"Answer"}:
        return False
    return all(t.casefold() in ("true", "false") for n in answers for t in table.named(n).texts)


def _ticked(table: Table, answers: list[str], reading: Reading) -> tuple[Table, Reading]:
    options = [name.rpartition(".")[2] for name in answers]
    rows = zip(*(table.named(name).cells() for name in answers), strict=True)
    sets = [
        [o for o, t in zip(options, row, strict=True) if t.casefold() == "true"] for row in rows
    ]
    roles = {**_ROLES, "label": answers[0].rpartition(".")[0] + ".*"}
    if reading.flags.answers != "sets" and max(map(len, sets)) < 2:
        table = table.with_column(roles["label"], ["".join(own) for own in sets])
        return table, shared.with_roles(reading, roles)
    return shared.with_sets(table, roles["label"], sets), shared.with_roles(reading, roles, "sets")


def _mark(entry: dict[str, Any]) -> marks.Mark:
    label = as_text(entry.get("label"))
    if "left" in entry:
        left, top, width, height = (float(entry[k]) for k in ("left", "top", "width", "height"))
        return marks.box(left, top, width, height, label)
    return marks.Mark(float(entry["x"]), float(entry["y"]), label)


def _sizes(table: Table, answer: str) -> list[tuple[float, float] | None]:
    names = [f"{answer.rpartition('.')[0]}{_SIZE}{side}" for side in ("width", "height")]
    if not set(names) <= set(table.header):
        return [None] * len(table)
    sides = zip(*(table.numbers(table.header.index(name)) for name in names), strict=True)
    return [(width, height) if width > 1 and height > 1 else None for width, height in sides]
