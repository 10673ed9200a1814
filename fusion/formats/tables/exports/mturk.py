"""Reading Mechanical Turk's batch results.

A task's data is in columns that start with "Input.", and its answers in those with "Answer.".
"""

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
# Some batches hold the whole form in this column, where others have a column for each field.
_WHOLE_FORM = "Answer.taskAnswers"
# Columns with this in their names hold the image's width and height, and are not answers.
_IMAGE_SIZE = ".inputImageProperties."
# Columns whose names end like this hold marks, even if nobody made any.
_MARK_ENDINGS = (".keypoints", ".boundingBoxes")


def is_export(table: Table) -> bool:
    return set(_ROLES.values()) <= set(table.header)


def read(table: Table, reading: Reading) -> tuple[Table, Reading]:
    """Return the work that was not rejected, with flags that say what its columns mean."""
    table = shared.without_rows(table, "AssignmentStatus", "rejected", described_as="rejected")
    table = _with_form_unpacked(table)
    inputs = shared.columns_starting(table, "Input.")
    table = replace(table, carried=tuple(dict.fromkeys([*table.carried, *inputs])))
    if shared.has_stated_coordinates(reading):
        return table, shared.with_roles(reading, _ROLES)

    answer_columns = [
        name for name in shared.columns_starting(table, "Answer.") if _IMAGE_SIZE not in name
    ]
    stated_column = shared.stated_answer_column(table, reading)
    if stated_column is None and _are_tick_boxes(table, answer_columns):
        return _read_tick_boxes(table, reading, answer_columns)
    answer_column = stated_column or shared.only_answer_column(answer_columns, table)
    return _read_answer_column(table, reading, answer_column)


def _read_answer_column(table: Table, reading: Reading, name: str) -> tuple[Table, Reading]:
    """Read a column of answers, which may be plain labels, or JSON lists of labels or of marks."""
    roles = {**_ROLES, "label": name}
    parsed_cells = [json_cell(text) for text in table.named(name).texts if text]
    lists = [cell for cell in parsed_cells if isinstance(cell, list)]
    if not lists:
        return table, shared.with_roles(reading, roles)

    shapes = [entry for entries in lists for entry in entries if isinstance(entry, dict)]
    if not shapes and not name.endswith(_MARK_ENDINGS):
        are_all_lists = len(lists) == len(parsed_cells)
        return table, shared.with_roles(reading, roles, "sets" if are_all_lists else None)
    if shapes and not _is_point_or_box(shapes[0]):
        raise InputError(
            f"{table.name}: '{name}' holds outlines, spans or other JSON. Of MTurk's tools, Fusion "
            "reads classifiers, keypoints and bounding boxes."
        )
    sizes = _image_sizes(table, name)
    return marks.from_cells(table, reading, roles, _to_mark, lambda index, _: sizes[index])


def _with_form_unpacked(table: Table) -> Table:
    """Replace a column that holds whole forms, if there is one, by a column for each field."""
    if _WHOLE_FORM not in table.header:
        return table
    cells = [json_cell(text) for text in table.named(_WHOLE_FORM).cells()]
    if not all(_is_one_form(cell) for cell in cells):
        return table

    rows = [dict(_flattened("Answer", cell[0])) for cell in cells]
    table = table.without([table.header.index(_WHOLE_FORM)])
    for name in dict.fromkeys(name for row in rows for name in row):
        table = table.with_column(name, [row.get(name, "") for row in rows])
    return table


def _is_one_form(cell: Any) -> bool:
    return isinstance(cell, list) and len(cell) == 1 and isinstance(cell[0], dict)


def _flattened(name: str, value: Any) -> Iterator[tuple[str, str]]:
    """Yield the dotted name and the text of each field in nested JSON objects."""
    if isinstance(value, dict):
        for key, inner_value in value.items():
            yield from _flattened(f"{name}.{key}", inner_value)
    else:
        yield name, cell_text(value)


def _parent(name: str) -> str:
    """Return a dotted name without its last part."""
    return name.rpartition(".")[0]


def _are_tick_boxes(table: Table, answer_columns: list[str]) -> bool:
    """Tell whether the answers are one question's radio buttons or check boxes.

    Those have a column Answer.QUESTION.OPTION for each option, which holds true or false.
    """
    questions = {_parent(name) for name in answer_columns}
    if len(answer_columns) < 2 or len(questions) > 1 or questions == {"Answer"}:
        return False
    for name in answer_columns:
        if any(text.casefold() not in ("true", "false") for text in table.named(name).texts):
            return False
    return True


def _read_tick_boxes(
    table: Table, reading: Reading, answer_columns: list[str]
) -> tuple[Table, Reading]:
    """Gather the options that each row ticked into one new column, Answer.QUESTION.*."""
    ticked: list[list[str]] = [[] for _ in range(len(table))]
    for name in answer_columns:
        option = name.rpartition(".")[2]
        for row, text in enumerate(table.named(name).cells()):
            if text.casefold() == "true":
                ticked[row].append(option)
    roles = {**_ROLES, "label": f"{_parent(answer_columns[0])}.*"}
    always_sets = reading.flags.answers == "sets"
    return shared.with_choices(table, reading, roles, ticked, always_sets)


def _is_point_or_box(shape: dict[str, Any]) -> bool:
    return {"x", "y"} <= shape.keys() or {"left", "top"} <= shape.keys()


def _to_mark(shape: dict[str, Any]) -> marks.Mark:
    """Convert a keypoint or a bounding box."""
    label = as_text(shape.get("label"))
    if "left" in shape:
        left, top = float(shape["left"]), float(shape["top"])
        return marks.box(left, top, float(shape["width"]), float(shape["height"]), label)
    return marks.Mark(float(shape["x"]), float(shape["y"]), label)


def _image_sizes(table: Table, answer_column: str) -> list[tuple[float, float] | None]:
    """Return the width and height of each row's image, or None if they are missing, 0 or 1."""
    prefix = _parent(answer_column) + _IMAGE_SIZE
    width_column = prefix + "width"
    height_column = prefix + "height"
    if width_column not in table.header or height_column not in table.header:
        return [None] * len(table)
    widths = table.numbers(table.header.index(width_column))
    heights = table.numbers(table.header.index(height_column))
    return [
        (width, height) if width > 1 and height > 1 else None
        for width, height in zip(widths, heights, strict=True)
    ]
