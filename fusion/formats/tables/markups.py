"""Reading and writing 3D Slicer's lists of points: .fcsv, .mrk.json, and the tables it exports.

Each file states its coordinate system, RAS or LPS. Points are converted as they are read, to the
`wanted` one, which is that of --space or else RAS. `name` is what messages call the file.
"""

import csv
import io
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import counted
from fusion.formats.tables.documents import Records

ENDINGS = (".fcsv", ".mrk.json")
#: The coordinate system of tables, unless --space says otherwise.
USUAL_SPACE = "RAS"

# A file gives its coordinate system by name, or by number if it is older.
_SPACES = {"0": "RAS", "RAS": "RAS", "1": "LPS", "LPS": "LPS"}
_MILLIMETRES_PER_UNIT = {"mm": 1, "um": 1e-3, "cm": 10, "m": 1e3}
_SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/Resources/"
    "Schema/markups-schema-v1.0.0.json#"
)
# A list of points has this type of markup. Lines, curves and planes have others.
_POINT_LIST = "Fiducial"

_FCSV_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
_FCSV_COORDINATES = slice(1, 4)
_FCSV_LABEL_COLUMN = 11
# Slicer 3 wrote the columns label,x,y,z,sel,vis.
_SLICER_3_LABEL_COLUMN = 0
# Newer versions add a column for a point's status, and write 2 there if it has been placed.
_FCSV_STATUS_COLUMN = 14
_PLACED = "2"

#: Points as pairs of a label and (x, y, z).
NamedPoints = Sequence[tuple[str, Sequence[float]]]


def are_automatic(labels: Sequence[str]) -> bool:
    """Tell whether points have no names but Slicer's own: the list's name and a number, as F-1."""
    return all(re.fullmatch(r"(.+-\d+)?", label) for label in labels)


def is_fcsv(data: bytes, name: str) -> bool:
    return data.startswith(b"# Markups fiducial file") or name.lower().endswith(".fcsv")


def is_markups(content: Any) -> bool:
    """Tell whether parsed JSON is that of an .mrk.json file."""
    return isinstance(content, dict) and isinstance(content.get("markups"), list)


def fcsv_records(data: bytes, name: str, wanted: str) -> Records:
    """Read the points in an .fcsv file."""
    text = data.decode()
    space_line = re.search(r"^#\s*CoordinateSystem\s*=\s*(\w+)", text, re.MULTILINE)
    space = _checked_space(space_line[1] if space_line else "RAS", name)
    # Only Slicer 3 wrote neither a version line nor these columns.
    is_slicer_3 = not re.search(r"^# (Markups fiducial|columns = id,)", text, re.MULTILINE)
    label_column = _SLICER_3_LABEL_COLUMN if is_slicer_3 else _FCSV_LABEL_COLUMN

    rows = []
    line_numbers = []
    n_unplaced = 0
    for line_number, line in enumerate(text.splitlines(), 1):
        if not line.strip(", ") or line.startswith("#"):
            continue
        cells = next(csv.reader([line]))
        status = cells[_FCSV_STATUS_COLUMN] if len(cells) > _FCSV_STATUS_COLUMN else ""
        if status not in ("", _PLACED):
            n_unplaced += 1
            continue
        try:
            point = [float(cell) for cell in cells[_FCSV_COORDINATES]]
            rows.append(_row(cells[label_column], _converted(point, space, wanted)))
        except (ValueError, IndexError):
            raise _not_a_point(name, line_number) from None
        line_numbers.append(line_number)
    return _point_records(rows, line_numbers, n_unplaced, name, wanted)


def table_records(data: bytes, name: str, wanted: str) -> Records | None:
    """Read the points in a table that Slicer exported. Return None for any other text.

    The header starts with label,l,p,s or label,r,a,s, which also gives the coordinate system.
    """
    header = re.match(rb"label([,\t])(l\1p|r\1a)\1s\b", data)
    if not header:
        return None
    delimiter = header[1].decode()
    space = "LPS" if header[2].startswith(b"l") else "RAS"
    entries = list(csv.DictReader(io.StringIO(data.decode(), newline=""), delimiter=delimiter))

    rows = []
    line_numbers = []
    for line_number, entry in enumerate(entries, 2):  # The header is line 1.
        if entry.get("defined") == "0":
            continue
        try:
            point = [float(entry[axis]) for axis in space.lower()]
        except (ValueError, TypeError):
            raise _not_a_point(name, line_number) from None
        rows.append(_row(entry["label"], _converted(point, space, wanted)))
        line_numbers.append(line_number)
    n_unplaced = len(entries) - len(rows)
    return _point_records(rows, line_numbers, n_unplaced, name, wanted)


def markups_records(content: dict[str, Any], name: str, wanted: str) -> Records:
    """Read the points in the parsed JSON of an .mrk.json file.

    Several named lists that repeat each other's labels are taken as several images.
    """
    point_lists = _point_lists(content["markups"], name)
    rows = []
    list_names = []
    n_unplaced = 0
    for point_list in point_lists:
        space = _checked_space(point_list.get("coordinateSystem", "LPS"), name)
        scale = _millimetres_per_unit(point_list, name)
        for point in point_list.get("controlPoints", ()):
            if point.get("positionStatus", "defined") != "defined":
                n_unplaced += 1
                continue
            position = [scale * float(coordinate) for coordinate in point["position"]]
            rows.append(_row(point.get("label", ""), _converted(position, space, wanted)))
            list_names.append(point_list.get("name"))

    if len(point_lists) > 1:
        has_repeated_labels = len({row["label"] for row in rows}) < len(rows)
        if has_repeated_labels and all(list_names):
            for row, list_name in zip(rows, list_names, strict=True):
                row["image"] = list_name
    return _point_records(rows, list(range(1, len(rows) + 1)), n_unplaced, name, wanted)


def _point_lists(markups: list[dict[str, Any]], name: str) -> list[dict[str, Any]]:
    """Return the markups that are lists of points, and warn of any others."""
    point_lists = []
    other_types = []
    for markup in markups:
        markup_type = markup.get("type", _POINT_LIST)
        if markup_type == _POINT_LIST:
            point_lists.append(markup)
        else:
            other_types.append(markup_type)

    if other_types and not point_lists:
        raise InputError(f"{name} holds a Slicer {other_types[0]}. Fusion reads point lists.")
    if other_types:
        warn(f"{name}: left out {counted(len(other_types), 'markup')} other than point lists.")
    return point_lists


def _checked_space(stated: str, name: str) -> str:
    """Return "RAS" or "LPS" for the coordinate system that a file states."""
    if stated.upper() not in _SPACES:
        raise InputError(
            f"{name} has the coordinate system {stated}, not RAS or LPS. Save it again from Slicer."
        )
    return _SPACES[stated.upper()]


def _millimetres_per_unit(markup: dict[str, Any], name: str) -> float:
    units = markup.get("coordinateUnits", "mm")
    if isinstance(units, list):  # This is a DICOM code, whose first entry is the unit's symbol.
        units = units[0]
    if units not in _MILLIMETRES_PER_UNIT:
        raise InputError(f"{name} is in units of '{units}'. Save it in millimetres.")
    return _MILLIMETRES_PER_UNIT[units]


def _converted(point: Sequence[float], space: str, wanted: str) -> list[float]:
    """Convert a point between RAS and LPS, which differ in the signs of x and y."""
    x, y, z = point
    if space == wanted:
        return [x, y, z]
    return [0.0 - x, 0.0 - y, z]  # Plain negation would turn 0.0 into -0.0.


def _row(label: str, point: Sequence[float]) -> dict[str, Any]:
    x, y, z = point
    return {"label": label, "x": x, "y": y, "z": z}


def _not_a_point(name: str, line_number: int) -> InputError:
    return InputError(
        f"{name}, line {line_number}: this is not a point with x, y, z and a label. Save the file "
        "again from Slicer."
    )


def _point_records(
    rows: list[dict[str, Any]], row_numbers: list[int], n_unplaced: int, name: str, space: str
) -> Records:
    """Return a file's points as records, and warn if some had never been placed."""
    if n_unplaced:
        warn(f"{name}: left out {counted(n_unplaced, 'point')} that had not been placed.")
    if not rows:
        # A blank row stands for a rater who looked and marked nothing.
        rows = [dict.fromkeys(("label", "x", "y", "z"))]
        row_numbers = [1]
    return Records(rows, row_numbers, export="3D Slicer", space=space)


def write_fcsv(path: Path, points: NamedPoints, space: str) -> None:
    """Write points whose coordinate system is `space` as an .fcsv file.

    The file is always in RAS, since old versions of Slicer read any system's name as RAS.
    """
    text = io.StringIO()
    text.write("# Markups fiducial file version = 4.11\n")
    text.write("# CoordinateSystem = RAS\n")
    text.write(f"# columns = {_FCSV_COLUMNS}\n")
    writer = csv.writer(text, lineterminator="\n")
    orientation = (0, 0, 0, 1)
    visible_selected_locked = (1, 1, 1)
    for number, (label, point) in enumerate(points, 1):
        position = _converted(point, space, "RAS")
        one_line_label = " ".join(label.split())
        writer.writerow(
            [number, *position, *orientation, *visible_selected_locked, one_line_label, "", ""]
        )
    path.write_text(text.getvalue(), encoding="utf-8", errors="backslashreplace")


def write_markups(path: Path, lists: Mapping[str, NamedPoints], space: str) -> None:
    """Write named lists of points whose coordinate system is `space` as an .mrk.json file."""
    markups = []
    for name, points in lists.items():
        control_points = [
            {"id": str(number), "label": label, "position": _converted(point, space, "LPS")}
            for number, (label, point) in enumerate(points, 1)
        ]
        markups.append(
            {
                "type": _POINT_LIST,
                "name": name,
                "coordinateSystem": "LPS",
                "controlPoints": control_points,
            }
        )
    text = json.dumps({"@schema": _SCHEMA, "markups": markups}, indent=1)
    path.write_text(text + "\n", encoding="ascii")
