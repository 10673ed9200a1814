"""Label Studio's CSV export, in which all but a single choice is a cell of JSON."""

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
_OWN = {"id", "annotator", "annotation_id", "created_at", "updated_at", "lead_time", "agreement"}
_AMOUNTS = {"rating": "ordinal", "number": "numbers"}
_LABELS = ("keypointlabels", "rectanglelabels", "ellipselabels", "labels", "choices")


def is_export(table: Table) -> bool:
    return {"id", "annotator", "annotation_id"} <= set(table.header)


def read(table: Table, reading: Reading) -> tuple[Table, Reading]:
    untouched = table.named("annotator").rows_with([""]) & table.named("annotation_id").rows_with(
        [""]
    )
    if untouched.any() and not untouched.all():
        warn(f"{table.name}: left out {counted(untouched.sum(), 'task')} that nobody annotated.")
        table = table.keep(~untouched)
    if shared.has_plain_points(reading):
        return table, shared.with_roles(reading, _ROLES)
    others = [name for name in table.header if name not in _OWN and name not in table.carried]
    label = shared.answer_column(table, reading) or shared.only(
        shared.where_raters_differ(table, "id", others), table
    )
    roles, column = {**_ROLES, "label": label}, table.named(label)
    values = {text: _values(text) for text in column.texts}
    keys = {key for own in values.values() for value in own for key in value}
    if not keys:
        return table, shared.with_roles(reading, roles)
    if {"x", "y"} <= keys:
        if "original_width" not in keys:
            warn(f"{table.name} gives no image sizes, so places stay in percent of the image.")
        return marks.from_cells(table, reading, roles, _mark, _size)
    is_whole_task = keys.isdisjoint({"start", "points", "rle"})
    for key, answers in _AMOUNTS.items():
        if key in keys and is_whole_task:
            cells = [as_text(values[t][0].get(key)) if values[t] else t for t in column.cells()]
            return table.with_column(label, cells), shared.with_roles(reading, roles, answers)
    if keys & {"choices", "taxonomy"} and is_whole_task:
        return _choices(table, reading, roles, [_chosen(t, values[t]) for t in column.cells()])
    raise InputError(
        f"{table.name}: '{label}' holds spans, outlines, brush strokes or other JSON. Of Label "
        "Studio's tags, Fusion reads choices, taxonomies, ratings, numbers, keypoints, rectangles "
        "and ellipses. Export brush strokes as PNG masks."
    )


def _values(text: str) -> list[dict[str, Any]]:
    cell = json_cell(text)
    return [
        value for value in (cell if isinstance(cell, list) else [cell]) if isinstance(value, dict)
    ]


def _chosen(text: str, values: list[dict[str, Any]]) -> list[str]:
    if not values:
        return [text] if text else []
    entries = [e for value in values for e in value.get("choices", value.get("taxonomy", ()))]
    return [" / ".join(map(as_text, e)) if isinstance(e, list) else as_text(e) for e in entries]


def _choices(
    table: Table, reading: Reading, roles: dict[str, str], sets: list[list[str]]
) -> tuple[Table, Reading]:
    if max(map(len, sets)) < 2:
        table = table.with_column(roles["label"], ["".join(own) for own in sets])
        return table, shared.with_roles(reading, roles)
    return shared.with_sets(table, roles["label"], sets), shared.with_roles(reading, roles, "sets")


def _size(index: int, entries: list[dict[str, Any]]) -> tuple[float, float] | None:
    if entries and "original_width" in entries[0]:
        return float(entries[0]["original_width"]), float(entries[0]["original_height"])
    return None


def _mark(entry: dict[str, Any]) -> marks.Mark:
    """Places and lengths are in percent of the image's width or height."""
    across, down = (side / 100 for side in _size(0, [entry]) or (100, 100))
    x, y = float(entry["x"]) * across, float(entry["y"]) * down
    names = next((entry[key] for key in _LABELS if key in entry), [entry.get("label")])
    label = " + ".join(sorted(map(as_text, names)))
    if "radiusX" in entry:
        return marks.Mark(x, y, label, 2 * entry["radiusX"] * across, 2 * entry["radiusY"] * down)
    if "height" not in entry:  # a keypoint's width is only that of its dot
        return marks.Mark(x, y, label)
    # A rectangle is turned clockwise about the corner that x and y give.
    width, height = entry["width"] * across, entry["height"] * down
    turn = math.radians(entry.get("rotation") or 0)
    x += (width * math.cos(turn) - height * math.sin(turn)) / 2
    y += (width * math.sin(turn) + height * math.cos(turn)) / 2
    return marks.Mark(x, y, label, width, height)
