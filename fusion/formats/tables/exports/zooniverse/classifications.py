"""Parsing the rows of a Zooniverse export, and choosing among its workflows, tasks and tools."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fusion.core.errors import InputError
from fusion.core.text import counted, listed
from fusion.formats.tables.exports import marks, shared
from fusion.formats.tables.table import Table


@dataclass(frozen=True)
class Classification:
    """One volunteer's answers about one subject.

    Attributes:
        index: Its row in the export's table, from 0.
        subject: The id of what was classified.
        user: The volunteer's name.
        version: The version of the workflow, or "" if the export does not give it.
        answers: The parsed answer to each task that the volunteer reached, by its key, such as T0.
        metadata: The parsed JSON of the metadata column, which may give the subject's size.
    """

    index: int
    subject: str
    user: str
    version: str
    answers: dict[str, Any]
    metadata: Any


def read_classifications(table: Table) -> list[Classification]:
    """Parse each row of an export."""
    subjects = shared.ids_in(table, "subject_ids")
    users = shared.ids_in(table, "user_name")
    versions = _cells_or_blanks(table, "workflow_version")
    annotation_cells = _cells_or_blanks(table, "annotations")
    metadata_cells = _cells_or_blanks(table, "metadata")

    classifications = []
    for index in range(len(table)):
        try:
            answers = dict(_answers_in(json.loads(annotation_cells[index])))
            metadata = json.loads(metadata_cells[index] or "{}")
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise InputError(
                f"{table.place(index)}: its annotations or metadata are not complete JSON. "
                f"{marks.USE_THE_ORIGINAL}"
            ) from None
        classifications.append(
            Classification(index, subjects[index], users[index], versions[index], answers, metadata)
        )
    return classifications


def _cells_or_blanks(table: Table, name: str) -> list[str]:
    return table.named(name).cells() if name in table.header else [""] * len(table)


def _answers_in(annotations: Any) -> Iterator[tuple[str, Any]]:
    """Yield the key and the answer of each task in one row's parsed annotations."""
    for annotation in annotations:
        value = annotation.get("value")
        if _is_combo_task(value):
            yield from _answers_in(value)
        elif "markIndex" not in annotation:  # From classifier 2.0, that is a question about a mark.
            yield str(annotation["task"]), value


def _is_combo_task(value: Any) -> bool:
    """Tell whether an answer is that of a combo task, which is a list of other tasks' answers."""
    if not isinstance(value, list) or not value:
        return False
    return all(isinstance(entry, dict) and "task" in entry for entry in value)


def choose(flag: str, chosen: str | None, offered: dict[str, str], table_name: str) -> str:
    """Return the workflow, task or tool to read, or raise `InputError` with a list of them.

    Args:
        flag: "workflow", "task" or "tool".
        chosen: That flag's value. It may be None if the export offers only one.
        offered: A description, which may be empty, of each that the export has, by its key.
        table_name: What messages call the export.
    """
    if chosen is None and len(offered) == 1:
        return next(iter(offered))
    if chosen is not None and chosen in offered:
        return chosen
    problem = f"no {flag} '{chosen}'" if chosen else counted(len(offered), flag)
    options = listed(described(offered), 20) or "none"
    raise InputError(f"{table_name} has {problem}. Choose with --{flag} from: {options}.")


def described(offered: dict[str, str]) -> list[str]:
    """Return keys in order, each with its description if it has one, as in "T0 (question)"."""
    return [
        f"{key} ({description})" if description else key
        for key, description in sorted(offered.items())
    ]


def column_origins(task: str) -> dict[str, str]:
    """Say what the columns of a task's plain table were made from, for messages."""
    return {
        "item": "'subject_ids'",
        "image": "'subject_ids'",
        "rater": "'user_name'",
        "marks": f"task {task}",
        "label": f"task {task}",
    }
