"""JSON, JSON Lines and XML: reading those that hold a table, and naming those that do not."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.text import as_text, listed

_JSON_ENDINGS = (".json", ".jsonl", ".ndjson", ".json.gz", ".jsonl.gz")
_MARKS_TABLE = "a table of image,rater,x,y, with label for the marks' classes"
# By the keys of the whole file, or of its first record: what it is, and what to give instead.
_OTHER_JSON = (
    ({"images", "annotations"}, "COCO's JSON, which names no raters", _MARKS_TABLE),
    ({"shapes", "imagePath"}, "labelme's JSON", "each rater's masks as PNG files"),
    ({"_via_img_metadata"}, "a VGG Image Annotator project", _MARKS_TABLE),
    ({"type", "features"}, "GeoJSON", f"masks, or {_MARKS_TABLE}"),
    ({"type", "geometry"}, "GeoJSON", f"masks, or {_MARKS_TABLE}"),
    ({"data_row", "projects"}, "Labelbox's export", "a table of item,rater,label"),
    ({"format", "format_version"}, "one of Fusion's own records", "the raters' answers"),
)
_XML_ROOTS = {
    "annotations": ("CVAT's XML", f"each rater's masks as PNG files, or {_MARKS_TABLE}"),
    "annotation": ("Pascal VOC's XML", "a table of image,rater,xmin,ymin,xmax,ymax,label"),
    "CellCounter_Marker_File": ("Cell Counter's XML", "the table from its Measure button, as CSV"),
    "Workbook": ("an Excel 2003 XML workbook", "it as .xlsx or CSV"),
    "html": ("a web page", "the table itself, as CSV"),
}


@dataclass(frozen=True)
class Records:
    """A table's rows as mappings, and their numbers in the file.

    `about` holds what else is known, as fields of a `Table`.
    """

    rows: list[dict[str, Any]]
    numbers: list[int]
    about: dict[str, Any]


def cell_text(value: Any) -> str:
    """A value as a CSV file would hold it. Lists and objects become JSON."""
    is_array = isinstance(value, np.ndarray)
    if is_array or isinstance(value, Mapping | list | set | frozenset | bool):
        return json.dumps(value, ensure_ascii=False, default=_listed_or_text)
    return as_text(value)


def _listed_or_text(value: Any) -> Any:
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    return value.tolist() if hasattr(value, "tolist") else str(value)


def json_cell(text: str) -> Any:
    """The list or object that a cell holds, or None."""
    if not text.startswith(("[", "{")):
        return None
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def refuse_xml(data: bytes, name: str) -> None:
    head = data[:4096].decode(errors="ignore").lstrip()
    root = re.match(r"(?:<[?!][^>]*>\s*)*<([\w:]+)[^<>]*>", head)
    # A header may well start with a name in angle brackets.
    if root and (head.startswith(("<?", "<!")) or f"</{root[1]}>".encode() in data):
        what, instead = _XML_ROOTS.get(root[1], (f"XML (<{root[1]}>)", "a CSV table"))
        raise InputError(f"{name} is {what}. Fusion does not read that: export {instead}.")


def parse_json(data: bytes, name: str) -> tuple[Any, list[int] | None] | None:
    """What a JSON file holds, with line numbers if it is JSON Lines. None for other text."""
    if not data[:4096].lstrip().startswith((b"[", b"{")):
        return None
    try:
        return json.loads(data), None
    except json.JSONDecodeError as error:
        line, fault = error.lineno, error.msg
    if fault == "Extra data" and data.lstrip().startswith(b"{"):
        lines = {n: text for n, text in enumerate(data.splitlines(), 1) if text.strip()}
        values = []
        for line, text in lines.items():  # noqa: B007 (for the message below)
            try:
                values.append(json.loads(text))
            except json.JSONDecodeError as error:
                fault = error.msg
                break
        else:
            return values, list(lines)
    if name.lower().endswith(_JSON_ENDINGS) or re.match(rb'\s*\[?\s*\{\s*"', data):
        raise InputError(f"{name}, line {line}: the JSON is damaged ({fault}). Export it again.")
    return None


def records_in(content: Any, name: str) -> list[dict[str, Any]]:
    """The rows of a list of objects. One flat object is JSON Lines of one line."""
    first = content[0] if isinstance(content, list) and content else content
    keys = set(first) if isinstance(first, dict) else set()
    for telling, what, instead in _OTHER_JSON:
        if telling <= keys:
            raise InputError(f"{name} is {what}. Fusion does not read that: export {instead}.")
    if keys and first is content and not any(map(_holds_objects, content.values())):
        return [content]
    if isinstance(content, list) and content and all(isinstance(row, dict) for row in content):
        return content
    shown = f", with the keys {listed(sorted(keys))}" if keys else ""
    raise InputError(
        f"{name} is JSON{shown}, but holds no list of rows. Export a CSV table, or JSON Lines "
        "with one object for each answer."
    )


def _holds_objects(value: Any) -> bool:
    parts: Iterable[Any] = value if isinstance(value, list) else [value]
    return any(isinstance(part, dict | list) for part in parts)
