"""Converting Label Studio's JSON export to the rows that its CSV export has.

The file is a list of tasks. Each task has its `data` and a list of annotations, one for each rater.
`exports.label_studio` then reads the rows, whichever of the two formats they came from.
"""

from collections import defaultdict
from typing import Any

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import counted
from fusion.formats.tables.documents import Records

_IMAGE_SIZE_KEYS = ("original_width", "original_height")


def are_tasks(content: Any) -> bool:
    """Tell whether parsed JSON is one of Label Studio's tasks, or a list of them."""
    tasks = _as_list(content)
    if not tasks or not all(isinstance(task, dict) for task in tasks):
        return False
    for task in tasks:
        annotations = _annotations(task)
        if annotations:
            return isinstance(annotations[0], dict) and "result" in annotations[0]
    # Nothing has been annotated.
    return {"data", "annotations"} <= tasks[0].keys()


def task_records(content: Any, name: str) -> Records:
    """Return a row for each annotation, numbered by its task's place in the file."""
    rows = []
    row_numbers = []
    data_columns: dict[str, None] = {}  # This is a set that keeps its order.
    n_cancelled = 0
    for number, task in enumerate(_as_list(content), 1):
        data = {f"data.{key}": value for key, value in (task.get("data") or {}).items()}
        data_columns |= dict.fromkeys(data)
        for annotation in _annotations(task):
            if annotation.get("was_cancelled"):
                n_cancelled += 1
                continue
            ids = _ids(annotation, task.get("id", number), name)
            answers = _answers(annotation["result"] or ())
            rows.append({**data, **answers, **ids})
            row_numbers.append(number)

    if n_cancelled:
        warn(f"{name}: left out {counted(n_cancelled, 'annotation')} that skipped the task.")
    if not rows:
        raise InputError(f"{name} holds Label Studio tasks, but no annotations of them.")
    return Records(rows, row_numbers, carried=tuple(data_columns))


def _as_list(content: Any) -> list[Any]:
    return content if isinstance(content, list) else [content]


def _annotations(task: dict[str, Any]) -> list[Any]:
    """Return a task's annotations, which were called completions before Label Studio 1.0."""
    annotations = task.get("annotations", task.get("completions"))
    return annotations if isinstance(annotations, list) else []


def _ids(annotation: dict[str, Any], task_id: Any, name: str) -> dict[str, Any]:
    """Return the cells that identify an annotation, under the names that the CSV export uses."""
    annotator = annotation.get("completed_by")
    if isinstance(annotator, dict):
        annotator = annotator.get("email") or annotator.get("id")
    if annotator is None:
        raise InputError(f"{name}, task {task_id}: an annotation has no completed_by.")
    return {"id": task_id, "annotator": annotator, "annotation_id": annotation.get("id")}


def _answers(results: Any) -> dict[str, Any]:
    """Return an annotation's answers, by the name of the control tag that took each."""
    values_by_tag = defaultdict(list)
    for result in results:
        if not isinstance(result.get("value"), dict):  # A relation between regions has no value.
            continue
        image_size = {key: result[key] for key in _IMAGE_SIZE_KEYS if key in result}
        tag = result.get("from_name", "label")
        values_by_tag[tag].append({**result["value"], **image_size})
    return {tag: _simplified(values) for tag, values in values_by_tag.items()}


def _simplified(values: list[dict[str, Any]]) -> Any:
    """Return a single choice or a single text on its own, and any other answer unchanged."""
    if len(values) != 1:
        return values
    value = values[0]
    for key in ("choices", "text"):
        if value.keys() == {key} and len(value[key]) == 1:
            return value[key][0]
    return values
