"""Reading a Zooniverse classification export: one task's marks, choices or dropdown answers.

Each row is a classification, which is one volunteer's pass through a workflow's tasks for one
subject. `classifications` parses the rows, and `drawings` reads a task that has marks.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from fusion.core.errors import InputError, OptionError
from fusion.core.text import as_text
from fusion.files.reading import Reading, with_flags
from fusion.formats.tables.exports import shared
from fusion.formats.tables.exports.zooniverse.classifications import (
    Classification,
    choose,
    column_origins,
    read_classifications,
)
from fusion.formats.tables.exports.zooniverse.drawings import read_marks
from fusion.formats.tables.table import Table

# The types of task that can be read, as messages call them.
_MARKS = "marks"
_QUESTION = "question"
_MULTIPLE_CHOICE = "multiple choice"
_DROPDOWN = "dropdown"

# An answer with any of these keys is from a dropdown list.
_DROPDOWN_KEYS = {"select_label", "option", "selection"}


def is_export(table: Table) -> bool:
    return {"annotations", "subject_ids", "workflow_id"} <= set(table.header)


def read(table: Table, reading: Reading) -> tuple[Table, Reading]:
    """Return one task as a plain table of ratings or marks, and the flags that still apply."""
    flags = reading.flags
    workflows = table.named("workflow_id")
    workflow = choose("workflow", flags.workflow, dict.fromkeys(workflows.texts, ""), table.name)
    table = table.keep(workflows.rows_with([workflow]))

    classifications = read_classifications(table)
    task_types = _task_types(classifications)
    task = choose("task", flags.task, task_types, table.name)
    task_type = task_types[task]
    plain_reading = with_flags(reading, workflow=None, task=None, tool=None)

    if task_type == _MARKS:
        marks = read_marks(table, classifications, task, reading)
        return marks, with_flags(plain_reading, repeats=None)  # --repeats has now been applied.
    if task_type not in (_QUESTION, _MULTIPLE_CHOICE, _DROPDOWN):
        raise InputError(
            f"{table.name}: task {task} is {task_type}. Fusion reads points, boxes, circles, "
            "ellipses, questions and dropdowns."
        )
    if flags.tool is not None:
        raise OptionError(f"--tool is for marks, but task {task} is a {task_type}.")
    ratings = _read_ratings(table, classifications, task, task_type)
    default_answers = "sets" if task_type == _MULTIPLE_CHOICE else None
    return ratings, with_flags(plain_reading, answers=flags.answers or default_answers)


def _task_types(classifications: list[Classification]) -> dict[str, str]:
    """Return the type of each task, by its key."""
    answers_by_task = defaultdict(list)
    for classification in classifications:
        for task, answer in classification.answers.items():
            answers_by_task[task].append(answer)
    return {task: _task_type(answers_by_task[task]) for task in sorted(answers_by_task)}


def _task_type(answers: list[Any]) -> str:
    """Work out a task's type from all its answers, since the export does not state it."""
    lists = [answer for answer in answers if isinstance(answer, list)]
    list_entries = [entry for entries in lists for entry in entries]
    objects = [value for value in (*list_entries, *answers) if isinstance(value, dict)]

    if any(not _DROPDOWN_KEYS.isdisjoint(value) for value in objects):
        return _DROPDOWN
    if not lists:
        return "something else" if objects else _QUESTION
    if not list_entries:  # Lists that are all empty are taken to mean that nobody marked anything.
        return _MARKS
    if any({"x", "y"} <= value.keys() or "x_center" in value for value in objects):
        return _MARKS
    return "a survey or outlines" if objects else _MULTIPLE_CHOICE


def _read_ratings(
    table: Table, classifications: list[Classification], task: str, task_type: str
) -> Table:
    """Return a table of item,rater,label, with a row for each answer to a task."""
    has_answer = [task in classification.answers for classification in classifications]
    answered = [
        classification for classification in classifications if task in classification.answers
    ]
    answers = [classification.answers[task] for classification in answered]

    # The new table keeps the export's name and row numbers, but none of its columns.
    table = table.keep(np.array(has_answer))
    table = replace(table, header=[], cells=[], carried=(), origins=column_origins(task))
    table = table.with_column("item", [classification.subject for classification in answered])
    table = table.with_column("rater", [classification.user for classification in answered])
    if task_type == _MULTIPLE_CHOICE:
        return shared.with_sets(table, "label", [_chosen_options(answer) for answer in answers])
    if task_type == _DROPDOWN:
        return table.with_column("label", [_dropdown_text(answer) for answer in answers])
    return table.with_column("label", [as_text(answer) for answer in answers])


def _chosen_options(answer: Any) -> list[str]:
    """Return the options in the answer to a multiple-choice question."""
    if answer is None:
        return []
    options = answer if isinstance(answer, list) else [answer]
    return [as_text(option) for option in options]


def _dropdown_text(answer: Any) -> str:
    """Return a dropdown task's answer. Selections from several lists are joined: "Peru / Lima"."""
    selections = answer if isinstance(answer, list) else [answer]
    texts = [_selection_text(entry) for entry in selections if isinstance(entry, dict)]
    return " / ".join(texts).rstrip(" /")  # The last lists may have been left blank.


def _selection_text(selection: dict[str, Any]) -> str:
    """Return what was selected from one dropdown list.

    An option's `value` is only a code, so its `label` is preferred. Text that a volunteer typed has
    no `label`, and is in `value`.
    """
    for key in ("label", "value", "selection"):
        if key in selection:
            return as_text(selection[key])
    return ""
