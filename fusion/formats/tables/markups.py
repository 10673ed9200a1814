"""3D Slicer's lists of points: .fcsv and .mrk.json, and the tables that it exports.

Points are converted as they are read, to the space that --space names or else to RAS.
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
USUAL_SPACE = "RAS"
_SPACES = {"0": "RAS", "RAS": "RAS", "1": "LPS", "LPS": "LPS"}
_MILLIMETRES = {"mm": 1, "um": 1e-3, "cm": 10, "m": 1e3}
_SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/Resources/"
    "Schema/markups-schema-v1.0.0.json#"
)
_FCSV_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
_LABEL, _STATUS, _PLACED = 11, 14, "2"

NamedPoints = Sequence[tuple[str, Sequence[float]]]


def converted(point: Sequence[float], space: str, wanted: str) -> list[float]:
    """RAS and LPS differ in the signs of x and y."""
    x, y, z = point
    return [x, y, z] if space == wanted else [0.0 - x, 0.0 - y, z]


def are_automatic(labels: Sequence[str]) -> bool:
    """Whether points have only the names that Slicer gave them: the list's, and a number."""
    return all(re.fullmatch(r"(.+-\d+)?", label) for label in labels)


def is_fcsv(data: bytes, name: str) -> bool:
    return data.startswith(b"# Markups fiducial file") or name.lower().endswith(".fcsv")


def is_markups(content: Any) -> bool:
    return isinstance(content, dict) and isinstance(content.get("markups"), list)


def fcsv_records(data: bytes, name: str, wanted: str) -> Records:
    text = data.decode()
    stated = re.search(r"^#\s*CoordinateSystem\s*=\s*(\w+)", text, re.MULTILINE)
    space = _space(stated[1] if stated else "RAS", name)
    # Without a version line, it is Slicer 3's: label,x,y,z,sel,vis.
    label = _LABEL if re.search(r"^# (Markups fiducial|columns = id,)", text, re.MULTILINE) else 0
    rows, numbers, unplaced = [], [], 0
    for number, line in enumerate(text.splitlines(), 1):
        if not line.strip(", ") or line.startswith("#"):
            continue
        cells = next(csv.reader([line]))
        if cells[_STATUS:] and cells[_STATUS] not in ("", _PLACED):
            unplaced += 1
            continue
        try:
            rows.append(_row(cells[label], converted([*map(float, cells[1:4])], space, wanted)))
        except (ValueError, IndexError):
            raise _no_point(name, number) from None
        numbers.append(number)
    return _records(rows, numbers, unplaced, name, wanted)


def table_records(data: bytes, name: str, wanted: str) -> Records | None:
    """None unless the header is Slicer's, whose names for the axes say which space it is."""
    if not (head := re.match(rb"label([,\t])(l\1p|r\1a)\1s\b", data)):
        return None
    space = "LPS" if head[2].startswith(b"l") else "RAS"
    listed = list(csv.DictReader(io.StringIO(data.decode(), ""), delimiter=head[1].decode()))
    placed = {n: row for n, row in enumerate(listed, 2) if row.get("defined") != "0"}
    rows = []
    for number, row in placed.items():
        try:
            point = [float(row[axis]) for axis in space.lower()]
        except (ValueError, TypeError):
            raise _no_point(name, number) from None
        rows.append(_row(row["label"], converted(point, space, wanted)))
    return _records(rows, list(placed), len(listed) - len(placed), name, wanted)


def _no_point(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, line {line}: this is not a point with x, y, z and a label. Save the file again "
        "from Slicer."
    )


def markups_records(content: dict[str, Any], name: str, wanted: str) -> Records:
    """Several named lists that repeat each other's labels are taken as several images."""
    lists = [own for own in content["markups"] if own.get("type", "Fiducial") == "Fiducial"]
    if others := [own["type"] for own in content["markups"] if own not in lists]:
        if not lists:
            raise InputError(f"{name} holds a Slicer {others[0]}. Fusion reads point lists.")
        warn(f"{name}: left out {counted(len(others), 'markup')} other than point lists.")
    rows, unplaced = [], 0
    for own in lists:
        space, scale = _space(own.get("coordinateSystem", "LPS"), name), _scale(own, name)
        for point in own.get("controlPoints", ()):
            if point.get("positionStatus", "defined") != "defined":
                unplaced += 1
                continue
            place = converted([scale * float(v) for v in point["position"]], space, wanted)
            rows.append({**_row(point.get("label", ""), place), "image": own.get("name")})
    are_images = len(lists) > 1 and len({row["label"] for row in rows}) < len(rows)
    if not (are_images and all(row["image"] for row in rows)):
        rows = [{key: row[key] for key in row if key != "image"} for row in rows]
    return _records(rows, [*range(1, len(rows) + 1)], unplaced, name, wanted)


def _space(stated: str, name: str) -> str:
    if stated.upper() not in _SPACES:
        raise InputError(
            f"{name} has the coordinate system {stated}, not RAS or LPS. Save it again from Slicer."
        )
    return _SPACES[stated.upper()]


def _scale(markup: dict[str, Any], name: str) -> float:
    units = markup.get("coordinateUnits", "mm")
    code = units[0] if isinstance(units, list) else units  # a list is a DICOM code
    if code not in _MILLIMETRES:
        raise InputError(f"{name} is in units of '{code}'. Save it in millimetres.")
    return _MILLIMETRES[code]


def _row(label: str, point: Sequence[float]) -> dict[str, Any]:
    return {"label": label, **dict(zip("xyz", point, strict=True))}


def _records(
    rows: list[dict[str, Any]], numbers: list[int], unplaced: int, name: str, space: str
) -> Records:
    if unplaced:
        warn(f"{name}: left out {counted(unplaced, 'point')} that had not been placed.")
    if not rows:  # a rater who looked and marked nothing
        rows, numbers = [dict.fromkeys(("label", "x", "y", "z"))], [1]
    return Records(rows, numbers, {"export": "3D Slicer", "space": space})


def write_fcsv(path: Path, points: NamedPoints, space: str) -> None:
    """In RAS, since old versions of Slicer take a space that is given by its name to be that."""
    text = io.StringIO()
    text.write("# Markups fiducial file version = 4.11\n# CoordinateSystem = RAS\n")
    text.write(f"# columns = {_FCSV_COLUMNS}\n")
    csv.writer(text, lineterminator="\n").writerows(
        [n, *converted(point, space, "RAS"), 0, 0, 0, 1, 1, 1, 1, " ".join(label.split()), "", ""]
        for n, (label, point) in enumerate(points, 1)
    )
    path.write_text(text.getvalue(), encoding="utf-8", errors="backslashreplace")


def write_markups(path: Path, lists: Mapping[str, NamedPoints], space: str) -> None:
    markups = [
        {
            "type": "Fiducial",
            "name": name,
            "coordinateSystem": "LPS",
            "controlPoints": [
                {"id": str(n), "label": label, "position": converted(point, space, "LPS")}
                for n, (label, point) in enumerate(points, 1)
            ],
        }
        for name, points in lists.items()
    ]
    path.write_text(json.dumps({"@schema": _SCHEMA, "markups": markups}, indent=1) + "\n", "ascii")
