"""Label Studio's JSON export, as the rows that its CSV export has."""

from collections import defaultdict
from typing import Any

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import counted
from fusion.formats.tables.documents import Records

_SIZE = ("original_width", "original_height")


def are_tasks(content: Any) -> bool:
    tasks = content if isinstance(content, list) else [content]
    if not all(isinstance(task, dict) for task in tasks):
        return False
    first = next((own[0] for own in map(_annotations, tasks) if own), None)
    if first is None:
        return bool(tasks) and {"data", "annotations"} <= tasks[0].keys()
    return isinstance(first, dict) and "result" in first


def _annotations(task: dict[str, Any]) -> list[Any]:
    found = task.get("annotations", task.get("completions"))  # as it was called before 1.0
    return found if isinstance(found, list) else []


def task_records(content: Any, name: str) -> Records:
    """A row for each annotation, numbered by its task's place in the file."""
    rows, numbers, cancelled = [], [], 0
    carried: dict[str, None] = {}
    for number, task in enumerate(content if isinstance(content, list) else [content], 1):
        data = {f"data.{key}": value for key, value in (task.get("data") or {}).items()}
        carried |= dict.fromkeys(data)
        for annotation in _annotations(task):
            if annotation.get("was_cancelled"):
                cancelled += 1
                continue
            who = annotation.get("completed_by")
            own = {
                "id": task.get("id", number),
                "annotator": who.get("email") or who.get("id") if isinstance(who, dict) else who,
                "annotation_id": annotation.get("id"),
            }
            if own["annotator"] is None:
                raise InputError(f"{name}, task {own['id']}: an annotation has no completed_by.")
            rows.append({**data, **_answers(annotation["result"] or ()), **own})
            numbers.append(number)
    if cancelled:
        warn(f"{name}: left out {counted(cancelled, 'annotation')} that skipped the task.")
    if not rows:
        raise InputError(f"{name} holds Label Studio tasks, but no annotations of them.")
    return Records(rows, numbers, {"carried": tuple(carried)})


def _answers(results: Any) -> dict[str, Any]:
    """By control tag. A single choice is its text, and anything else a list of its values."""
    answers = defaultdict(list)
    for result in results:
        if isinstance(result.get("value"), dict):  # a relation between regions has none
            size = {key: result[key] for key in _SIZE if key in result}
            answers[result.get("from_name", "label")].append({**result["value"], **size})
    return {tag: _simplest(values) for tag, values in answers.items()}


def _simplest(values: list[dict[str, Any]]) -> Any:
    for key in ("choices", "text"):
        if len(values) == 1 and values[0].keys() == {key} and len(values[0][key]) == 1:
            return values[0][key][0]
    return values
