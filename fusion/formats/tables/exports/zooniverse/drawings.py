"""Reading the marks of a Zooniverse drawing task: points, rectangles, circles and ellipses."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from fusion.core.notices import warn
from fusion.core.text import as_text, counted, listed
from fusion.files.reading import Reading
from fusion.formats.tables.exports import marks
from fusion.formats.tables.exports.zooniverse.classifications import (
    Classification,
    choose,
    column_origins,
    described,
)
from fusion.formats.tables.table import Table

# An image's side of this many pixels or more is taken to be a mistake.
_IMPOSSIBLE_LENGTH = 1e9

#: One mark as the export's JSON has it.
Shape = dict[str, Any]


def read_marks(
    table: Table, classifications: list[Classification], task: str, reading: Reading
) -> Table:
    """Return a table with a row for each mark in a drawing task.

    The marks of several tools are pooled, with the tool as each mark's class, unless --tool
    chooses one.
    """
    classifications = _in_versions_with_task(classifications, task)
    classifications = _without_repeats(classifications, table.name, reading.flags.repeats)
    n_skipped = sum(task not in classification.answers for classification in classifications)
    if n_skipped:
        warn(
            f"{table.name}: {counted(n_skipped, 'classification')} never reached task {task}, and "
            "count as clicking nothing."
        )

    tool_names = _tool_names(classifications, task)
    chosen_tool = reading.flags.tool
    if chosen_tool is not None and chosen_tool not in tool_names.values():
        # It is not a tool's name, so this raises unless it is a tool's number.
        choose("tool", chosen_tool, tool_names, table.name)
    tools_are_classes = chosen_tool is None and len(tool_names) > 1
    if tools_are_classes:
        warn(
            f"{table.name}: pooled the marks of the tools {listed(described(tool_names), 12)}, "
            "with the tool as each mark's class. For one alone, add --tool."
        )

    looks = _read_looks(table, classifications, task, chosen_tool, tools_are_classes)
    sizes = _image_sizes(classifications)
    return marks.marks_table(table, _with_every_frame(looks), column_origins(task), sizes)


def _in_versions_with_task(
    classifications: list[Classification], task: str
) -> list[Classification]:
    """Keep the classifications from those versions of the workflow in which anyone did the task."""
    versions = {
        classification.version
        for classification in classifications
        if task in classification.answers
    }
    return [
        classification for classification in classifications if classification.version in versions
    ]


def _without_repeats(
    classifications: list[Classification], table_name: str, repeats: str | None
) -> list[Classification]:
    """Warn if a user classified a subject several times, and keep just one if --repeats says so."""
    # Each entry replaces any before it, so going backwards keeps the first.
    ordered = reversed(classifications) if repeats == "first" else classifications
    one_each = {}
    for classification in ordered:
        one_each[classification.subject, classification.user] = classification
    n_repeats = len(classifications) - len(one_each)
    if not n_repeats:
        return classifications

    problem = f"{table_name} has {counted(n_repeats, 'repeat')} of a subject by one user."
    if repeats in ("first", "last"):
        warn(f"{problem} Kept the {repeats} of each.")
        return list(one_each.values())
    warn(f"{problem} All their marks count; --repeats first keeps one.")
    return classifications


def _shapes(classification: Classification, task: str) -> list[Shape]:
    """Return what a volunteer drew in a task, which is nothing if they never reached it."""
    answer = classification.answers.get(task)
    if not isinstance(answer, list):
        return []
    return [entry for entry in answer if isinstance(entry, dict)]


def _tool_of(shape: Shape) -> tuple[str, str]:
    """Return the number and the name of the tool that drew a shape. Either may be ""."""
    number = shape.get("tool", shape.get("toolIndex"))
    return as_text(number), as_text(shape.get("tool_label")).strip()


def _tool_names(classifications: list[Classification], task: str) -> dict[str, str]:
    """Return the name of each tool that was used in a task, by the tool's number."""
    names = {}
    for classification in classifications:
        for shape in _shapes(classification, task):
            number, name = _tool_of(shape)
            names[number] = name
    return names


def _read_looks(
    table: Table,
    classifications: list[Classification],
    task: str,
    chosen_tool: str | None,
    tools_are_classes: bool,
) -> list[marks.Look]:
    """Convert each classification's shapes to marks, and warn of those that have no position."""
    looks = []
    n_dropped = 0
    for classification in classifications:
        shapes = _shapes(classification, task)
        with marks.faulty_marks_reported(table, classification.index):
            if chosen_tool is not None:
                shapes = [shape for shape in shapes if chosen_tool in _tool_of(shape)]
            converted = [_to_mark(shape, tools_are_classes) for shape in shapes]
        placed = [mark for mark in converted if mark is not None]
        n_dropped += len(converted) - len(placed)
        looks.append(
            marks.Look(classification.index, classification.subject, classification.user, placed)
        )
    if n_dropped:
        warn(f"{table.name}: dropped {counted(n_dropped, 'mark')} with no x and y.")
    return looks


def _to_mark(shape: Shape, tools_are_classes: bool) -> marks.Mark | None:
    """Convert a shape. Return None for one that has no position, such as a line or an outline."""
    shape = {key: value for key, value in shape.items() if value is not None}
    x = shape.get("x_center", shape.get("x"))
    y = shape.get("y_center", shape.get("y"))
    if x is None or y is None:
        return None
    label = None
    if tools_are_classes:
        tool_number, tool_name = _tool_of(shape)
        label = tool_name or tool_number

    mark = _mark_with_size(shape, float(x), float(y), label)
    frame = int(shape.get("frame", 0))
    # The first frame is left blank, so that a table with no others needs no column for them.
    return replace(mark, frame=frame or None)


def _mark_with_size(shape: Shape, x: float, y: float, label: str | None) -> marks.Mark:
    """Return the centre and size of a rectangle, an ellipse or a circle, or else a bare point."""
    if "width" in shape and "height" in shape:
        width, height = float(shape["width"]), float(shape["height"])
        if "x_center" in shape:  # Classifier 2.0 gives a rectangle's centre.
            return marks.Mark(x, y, label, width, height)
        # Here x and y are the top left corner, before any rotation about the centre.
        return marks.box(x, y, width, height, label)
    if "rx" in shape and "ry" in shape:
        return marks.Mark(x, y, label, width=2 * float(shape["rx"]), height=2 * float(shape["ry"]))
    if "r" in shape:
        return marks.Mark(x, y, label, radius=float(shape["r"]))
    return marks.Mark(x, y, label)


def _with_every_frame(looks: list[marks.Look]) -> list[marks.Look]:
    """Add to each look an empty mark for the first frame, and for each that anyone marked.

    Whoever classified a subject was shown all its frames, even those on which they drew nothing.
    """
    frames_by_image: dict[str, set[int | None]] = defaultdict(lambda: {None})
    for look in looks:
        frames_by_image[look.image].update(mark.frame for mark in look.marks)

    completed = []
    for look in looks:
        empty_marks = [marks.Mark(frame=frame) for frame in frames_by_image[look.image]]
        completed.append(replace(look, marks=look.marks + empty_marks))
    return completed


def _image_sizes(classifications: list[Classification]) -> dict[str, np.ndarray]:
    """Return the largest width and height that volunteers' browsers reported for each subject."""
    sizes: dict[str, np.ndarray] = {}
    for classification in classifications:
        for size in _frame_sizes(classification.metadata):
            marks.note_image_size(sizes, classification.subject, size)
    return sizes


def _frame_sizes(metadata: Any) -> list[list[Any]]:
    """Return the width and height of each frame that had loaded. Others have null, 0 or 1."""
    frames = metadata.get("subject_dimensions") if isinstance(metadata, dict) else None
    if not isinstance(frames, list):
        return []
    sizes = []
    for frame in frames:
        if not isinstance(frame, dict):
            continue
        size = [frame.get("naturalWidth"), frame.get("naturalHeight")]
        if all(isinstance(side, int | float) and 1 < side < _IMPOSSIBLE_LENGTH for side in size):
            sizes.append(size)
    return sizes
