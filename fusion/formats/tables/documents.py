"""JSON, JSON Lines and XML: reading those that hold a table, and naming those that do not."""

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fusion.core.errors import InputError
from fusion.core.text import as_text, listed


class Records(NamedTuple):
    """A table's rows as mappings from column names to values.

    Attributes:
        rows: The records, which need not all have the same keys.
        row_numbers: The number by which messages point to each record in the file.
        export: The program that wrote the file, if the format shows it.
        space: RAS or LPS, if the records are points in a known coordinate system.
        carried: The columns that describe an item, and are copied into the result.
    """

    rows: list[dict[str, Any]]
    row_numbers: list[int]
    export: str = ""
    space: str | None = None
    carried: tuple[str, ...] = ()


class ParsedJson(NamedTuple):
    """What a JSON file holds. For JSON Lines that is a list, with a line number for each entry."""

    content: Any
    line_numbers: list[int] | None = None


# JSON and XML are recognised from this many bytes at the start of a file.
_HEAD_BYTES = 4096
_JSON_ENDINGS = (".json", ".jsonl", ".ndjson", ".json.gz", ".jsonl.gz")

# For each format that is not read: what it is, and what the user should export instead.
# JSON is recognised by the keys of the whole file, or of its first record.
_MARKS_TABLE = "a table of image,rater,x,y, with label for the marks' classes"
_UNREAD_JSON_BY_KEYS = {
    ("images", "annotations"): ("COCO's JSON, which names no raters", _MARKS_TABLE),
    ("shapes", "imagePath"): ("labelme's JSON", "each rater's masks as PNG files"),
    ("_via_img_metadata",): ("a VGG Image Annotator project", _MARKS_TABLE),
    ("type", "features"): ("GeoJSON", f"masks, or {_MARKS_TABLE}"),
    ("type", "geometry"): ("GeoJSON", f"masks, or {_MARKS_TABLE}"),
    ("data_row", "projects"): ("Labelbox's export", "a table of item,rater,label"),
    ("format", "format_version"): ("one of Fusion's own records", "the raters' answers"),
}
_UNREAD_XML_BY_ROOT = {
    "annotations": ("CVAT's XML", f"each rater's masks as PNG files, or {_MARKS_TABLE}"),
    "annotation": ("Pascal VOC's XML", "a table of image,rater,xmin,ymin,xmax,ymax,label"),
    "CellCounter_Marker_File": ("Cell Counter's XML", "the table from its Measure button, as CSV"),
    "Workbook": ("an Excel 2003 XML workbook", "it as .xlsx or CSV"),
    "html": ("a web page", "the table itself, as CSV"),
}


def cell_text(value: Any) -> str:
    """Return a value as a CSV file would hold it. Collections and booleans become JSON."""
    if isinstance(value, (np.ndarray, Mapping, list, set, frozenset, bool)):
        return json.dumps(value, ensure_ascii=False, default=_made_serialisable)
    return as_text(value)


def _made_serialisable(value: Any) -> Any:
    """Return a stand-in for a value that the json module cannot write."""
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    if hasattr(value, "tolist"):
        return value.tolist()
    return str(value)


def json_cell(text: str) -> Any:
    """Return the JSON list or object that a cell holds, or None if it holds anything else."""
    if not text.startswith(("[", "{")):
        return None
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def refuse_xml(data: bytes, name: str) -> None:
    """Raise `InputError`, saying what to export instead, if a file's text is XML."""
    head = data[:_HEAD_BYTES].decode(errors="ignore").lstrip()
    # The root element's tag may follow declarations and comments.
    opening = re.match(r"(?:<[?!][^>]*>\s*)*<([\w:]+)[^<>]*>", head)
    if not opening:
        return
    root = opening[1]
    # A table's header may well start with a name in angle brackets, so more evidence is needed.
    if head.startswith(("<?", "<!")) or f"</{root}>".encode() in data:
        description, instead = _UNREAD_XML_BY_ROOT.get(root, (f"XML (<{root}>)", "a CSV table"))
        raise _unread_format(name, description, instead)


def _unread_format(name: str, description: str, instead: str) -> InputError:
    return InputError(f"{name} is {description}. Fusion does not read that: export {instead}.")


def parse_json(data: bytes, name: str) -> ParsedJson | None:
    """Parse a file's text as JSON or JSON Lines. Return None if it is some other text.

    Raises:
        InputError: The file's name or its opening shows that it is meant as JSON, but it is not.
    """
    if not data[:_HEAD_BYTES].lstrip().startswith((b"[", b"{")):
        return None
    try:
        return _parse_json_or_lines(data)
    except json.JSONDecodeError as error:
        opens_with_key = re.match(rb'\s*\[?\s*\{\s*"', data)
        if name.lower().endswith(_JSON_ENDINGS) or opens_with_key:
            raise InputError(
                f"{name}, line {error.lineno}: the JSON is damaged ({error.msg}). Export it again."
            ) from None
        return None  # A table's header may start with a bracket too.


def _parse_json_or_lines(data: bytes) -> ParsedJson:
    """Parse text as one JSON value or, if more follows the first object, as one on each line."""
    try:
        return ParsedJson(json.loads(data))
    except json.JSONDecodeError as error:
        is_json_lines = error.msg == "Extra data" and data.lstrip().startswith(b"{")
        if not is_json_lines:
            raise

    values = []
    line_numbers = []
    for line_number, line in enumerate(data.splitlines(), 1):
        if not line.strip():
            continue
        try:
            values.append(json.loads(line))
        except json.JSONDecodeError as error:
            error.lineno = line_number  # The parser saw only this line, and called it line 1.
            raise
        line_numbers.append(line_number)
    return ParsedJson(values, line_numbers)


def rows_in_json(content: Any, name: str) -> list[dict[str, Any]]:
    """Return the rows in parsed JSON, or raise `InputError` if it is not a list of objects.

    A single flat object is taken as JSON Lines that has only one line.
    """
    is_filled_list = isinstance(content, list) and len(content) > 0
    first = content[0] if is_filled_list else content
    keys = set(first) if isinstance(first, dict) else set()
    for telling_keys, (description, instead) in _UNREAD_JSON_BY_KEYS.items():
        if keys.issuperset(telling_keys):
            raise _unread_format(name, description, instead)

    if _is_flat_object(content):
        return [content]
    if is_filled_list and all(isinstance(row, dict) for row in content):
        return content
    with_keys = f", with the keys {listed(sorted(keys))}" if keys else ""
    raise InputError(
        f"{name} is JSON{with_keys}, but holds no list of rows. Export a CSV table, or JSON Lines "
        "with one object for each answer."
    )


def _is_flat_object(content: Any) -> bool:
    """Tell whether JSON is an object that has values, all of them scalars or lists of scalars."""
    if not isinstance(content, dict) or not content:
        return False
    for value in content.values():
        entries = value if isinstance(value, list) else [value]
        if any(isinstance(entry, dict | list) for entry in entries):
            return False
    return True
