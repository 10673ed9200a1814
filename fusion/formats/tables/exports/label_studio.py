"""Reading Label Studio's CSV export, and its JSON export once that has been turned into rows.

Each control tag has a column. A single choice is plain text there. Any other answer is JSON: one
object or a list of them, which Label Studio calls values. Their keys show the type of tag.
"""

import math
from typing import Any

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import as_text, counted
from fusion.files.reading import Reading
from fusion.formats.tables.documents import json_cell
from fusion.formats.tables.exports import marks, shared
from fusion.formats.tables.table import Table

_ROLES = {"item": "id", "rater": "annotator"}
# Label Studio adds these columns itself, so they hold no answers.
_BOOKKEEPING_COLUMNS = {
    "id",
    "annotator",
    "annotation_id",
    "created_at",
    "updated_at",
    "lead_time",
    "agreement",
}
# The keys that hold a number, and the value of --answers that suits each.
_NUMERIC_KEYS = {"rating": "ordinal", "number": "numbers"}
# These keys belong to spans, outlines and brush strokes, whose answers are not about a whole task.
_REGION_KEYS = {"start", "points", "rle"}
# The keys that may hold a mark's classes, in order of preference.
_CLASS_KEYS = ("keypointlabels", "rectanglelabels", "ellipselabels", "labels", "choices")

Value = dict[str, Any]


def is_export(table: Table) -> bool:
    return {"id", "annotator", "annotation_id"} <= set(table.header)


def read(table: Table, reading: Reading) -> tuple[Table, Reading]:
    """Return the annotations as plain answers or marks, with flags that say what they are."""
    table = _without_unannotated_tasks(table)
    if shared.has_stated_coordinates(reading):
        return table, shared.with_roles(reading, _ROLES)
    answer_column = shared.stated_answer_column(table, reading) or _find_answer_column(table)
    return _read_answer_column(table, reading, answer_column)


def _without_unannotated_tasks(table: Table) -> Table:
    """Drop the rows that stand for tasks with no annotation, unless there are no others."""
    has_no_annotator = table.named("annotator").rows_with([""])
    has_no_annotation = table.named("annotation_id").rows_with([""])
    is_untouched = has_no_annotator & has_no_annotation
    if not is_untouched.any() or is_untouched.all():
        return table
    warn(f"{table.name}: left out {counted(is_untouched.sum(), 'task')} that nobody annotated.")
    return table.keep(~is_untouched)


def _find_answer_column(table: Table) -> str:
    not_answers = {*_BOOKKEEPING_COLUMNS, *table.carried}
    candidates = [name for name in table.header if name not in not_answers]
    candidates = shared.where_raters_differ(table, _ROLES["item"], candidates)
    return shared.only_answer_column(candidates, table)


def _read_answer_column(table: Table, reading: Reading, name: str) -> tuple[Table, Reading]:
    """Convert a column of answers in the way that suits its type of tag."""
    roles = {**_ROLES, "label": name}
    column = table.named(name)
    values_by_text = {text: _values_in(text) for text in column.texts}
    keys: set[str] = set()
    for values in values_by_text.values():
        for value in values:
            keys.update(value)

    if not keys:
        return table, shared.with_roles(reading, roles)
    if {"x", "y"} <= keys:
        if "original_width" not in keys:
            warn(f"{table.name} gives no image sizes, so places stay in percent of the image.")
        return marks.from_cells(table, reading, roles, _to_mark, _image_size_of_row)

    if keys.isdisjoint(_REGION_KEYS):
        for key, answers in _NUMERIC_KEYS.items():
            if key in keys:
                numbers = [_number(text, values_by_text[text], key) for text in column.cells()]
                return table.with_column(name, numbers), shared.with_roles(reading, roles, answers)
        if "choices" in keys or "taxonomy" in keys:
            choices = [_choices(text, values_by_text[text]) for text in column.cells()]
            return shared.with_choices(table, reading, roles, choices)
    raise InputError(
        f"{table.name}: '{name}' holds spans, outlines, brush strokes or other JSON. Of Label "
        "Studio's tags, Fusion reads choices, taxonomies, ratings, numbers, keypoints, rectangles "
        "and ellipses. Export brush strokes as PNG masks."
    )


def _values_in(text: str) -> list[Value]:
    """Return the JSON objects in a cell. Plain text has none."""
    cell = json_cell(text)
    entries = cell if isinstance(cell, list) else [cell]
    return [entry for entry in entries if isinstance(entry, dict)]


def _number(text: str, values: list[Value], key: str) -> str:
    """Return the number that a cell has under a key, as text. Plain text stays as it is."""
    return as_text(values[0].get(key)) if values else text


def _choices(text: str, values: list[Value]) -> list[str]:
    """Return the options that a cell chose. A path through a taxonomy becomes "Animal / Cat"."""
    if not values:
        return [text] if text else []
    choices = []
    for value in values:
        key = "choices" if "choices" in value else "taxonomy"
        for choice in value.get(key, ()):
            path = choice if isinstance(choice, list) else [choice]
            choices.append(" / ".join(as_text(step) for step in path))
    return choices


def _image_size(value: Value) -> tuple[float, float] | None:
    """Return the image's width and height in pixels, if a mark gives them."""
    if "original_width" not in value:
        return None
    return float(value["original_width"]), float(value["original_height"])


def _image_size_of_row(index: int, values: list[Value]) -> tuple[float, float] | None:
    return _image_size(values[0]) if values else None


def _class_of(value: Value) -> str:
    """Return a mark's class. Several classes are joined into one, as in "car + red"."""
    names = next((value[key] for key in _CLASS_KEYS if key in value), [value.get("label")])
    return " + ".join(sorted(as_text(name) for name in names))


def _to_mark(value: Value) -> marks.Mark:
    """Convert a keypoint, an ellipse or a rectangle, from percent of the image's size to pixels.

    If the image's size is not given, the numbers stay in percent.
    """
    image_width, image_height = _image_size(value) or (100, 100)
    x_scale = image_width / 100
    y_scale = image_height / 100
    x = float(value["x"]) * x_scale
    y = float(value["y"]) * y_scale
    label = _class_of(value)

    if "radiusX" in value:
        width = 2 * value["radiusX"] * x_scale
        height = 2 * value["radiusY"] * y_scale
        return marks.Mark(x, y, label, width, height)
    if "height" not in value:  # This is a keypoint, whose width is only that of its dot.
        return marks.Mark(x, y, label)

    # A rectangle is rotated clockwise about the corner that x and y give.
    width = value["width"] * x_scale
    height = value["height"] * y_scale
    angle = math.radians(value.get("rotation") or 0)
    centre_x = x + (width * math.cos(angle) - height * math.sin(angle)) / 2
    centre_y = y + (width * math.sin(angle) + height * math.cos(angle)) / 2
    return marks.Mark(centre_x, centre_y, label, width, height)
