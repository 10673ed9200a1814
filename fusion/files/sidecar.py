"""The JSON file that records how a result was made."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError, OutputError
from fusion.core.sparse_confusion import SparseConfusion
from fusion.files.names import image_ending
from fusion.files.reading import damage_reported

FORMAT = "fusion-sidecar"
# Version 2 differs only in holding confusion matrices sparsely, and is written only if it does.
FORMAT_VERSION, SPARSE_VERSION = 1, 2
_OPENING = f'{{\n  "format": "{FORMAT}",'


def sidecar_path(output: Path) -> Path:
    if output.suffix.lower() == ".json":
        return output.with_suffix(".sidecar.json")
    ending = image_ending(output) or "".join(
        Path(output.name.lower()).suffixes[-1 - (output.suffix == ".gz") :]
    )
    return output.with_name(output.name[: len(output.name) - len(ending)] + ".json")


def read_sidecar(path: Path) -> dict[str, Any]:
    return read_versioned(path, FORMAT, SPARSE_VERSION, "sidecar")


def read_versioned(path: Path, name: str, newest: int, noun: str) -> dict[str, Any]:
    with damage_reported(path, f"a Fusion {noun}"):
        record = json.loads(path.read_bytes())
    if not isinstance(record, dict) or record.get("format") != name:
        raise InputError(f"{path} is not a Fusion {noun}. Give one from an earlier run.")
    if record.get("format_version") not in range(1, newest + 1):
        raise InputError(
            f"{path} has format version {record.get('format_version')}, and this Fusion reads up "
            f"to {newest}. Upgrade Fusion."
        )
    return record


def check_replaceable(path: Path) -> None:
    """Raise if `path` is someone else's JSON file, such as a BIDS sidecar."""
    if not path.is_file():
        return
    try:
        with path.open(encoding="latin-1") as file:
            is_as_written = file.read(len(_OPENING)) == _OPENING  # and then need not be parsed
        is_ours = is_as_written or json.loads(path.read_bytes())["format"] == FORMAT
    except (OSError, ValueError, TypeError, KeyError, RecursionError):
        is_ours = False
    if not is_ours:
        raise OutputError(
            f"{path} would be replaced by this result's sidecar, but Fusion did not write it. "
            "Move it, or choose another output name."
        )


def plain(value: Any) -> Any:
    """Values that strict JSON can hold: numpy's become Python's, and NaN becomes None."""
    if value is None or type(value) in (int, str):
        return value
    if type(value) is float:
        return value if math.isfinite(value) else None
    if isinstance(value, dict | Mapping):  # the first is far quicker to test for
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, SparseConfusion):
        return plain(np.asarray(value))
    if isinstance(value, np.ndarray):
        is_finite = value.dtype.kind in "biu" or (
            value.dtype.kind == "f" and np.isfinite(value).all()
        )
        if not is_finite and value.dtype.kind == "f":
            return np.where(np.isfinite(value), value, np.array(None)).tolist()
        return value.tolist() if is_finite else plain(value.tolist())
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value if isinstance(value, int | str) else str(value)


def to_json(value: Any, depth: int = 3, indent: str = "") -> str:
    """Strict JSON of `plain` values, indented only to `depth` so that matrices stay compact."""
    if not (depth and value and isinstance(value, dict)):
        return json.dumps(value, allow_nan=False)
    inner, depth = indent + "  ", depth if len(value) < 100 else 1
    lines = [
        f"{inner}{json.dumps(key)}: {to_json(v, depth - 1, inner)}" for key, v in value.items()
    ]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
