"""The sidecar: the JSON file beside a result that records how it was made."""

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError, OutputError
from fusion.core.sparse_confusion import SparseConfusion
from fusion.files.names import image_ending
from fusion.files.reading import damage_reported

FORMAT = "fusion-sidecar"
FORMAT_VERSION = 1
#: This version differs only in holding confusion matrices sparsely, and is written only if it does.
SPARSE_VERSION = 2

# Every sidecar that has not been reformatted begins with this text.
_OPENING = f'{{\n  "format": "{FORMAT}",'
# In a dictionary with this many entries or more, each entry is written on a single line.
_MANY_ENTRIES = 100


def sidecar_path(output: Path) -> Path:
    """Return where an output's sidecar goes.

    That is out.json for out.nii.gz or out.csv, and out.sidecar.json for out.json.
    """
    if output.suffix.lower() == ".json":
        return output.with_suffix(".sidecar.json")
    ending = image_ending(output)
    if not ending:
        n_suffixes = 2 if output.suffix == ".gz" else 1
        suffixes = Path(output.name.lower()).suffixes
        ending = "".join(suffixes[-n_suffixes:])
    stem = output.name[: len(output.name) - len(ending)]
    return output.with_name(f"{stem}.json")


def read_sidecar(path: Path) -> dict[str, Any]:
    """Read a sidecar of any format version so far."""
    return read_versioned(path, FORMAT, SPARSE_VERSION, "sidecar")


def read_versioned(path: Path, name: str, newest: int, noun: str) -> dict[str, Any]:
    """Read one of Fusion's JSON files, and check its format and its version.

    Args:
        path: The file.
        name: What its "format" must be.
        newest: The highest "format_version" that can be read.
        noun: What the file is called in messages, such as "sidecar".
    """
    with damage_reported(path, f"a Fusion {noun}"):
        record = json.loads(path.read_bytes())
    if not isinstance(record, dict) or record.get("format") != name:
        raise InputError(f"{path} is not a Fusion {noun}. Give one from an earlier run.")
    version = record.get("format_version")
    if version not in range(1, newest + 1):
        raise InputError(
            f"{path} has format version {version}, and this Fusion reads up to {newest}. "
            "Upgrade Fusion."
        )
    return record


def check_replaceable(path: Path) -> None:
    """Raise `OutputError` if a sidecar would replace someone else's file, such as BIDS metadata."""
    if path.is_file() and not _is_sidecar(path):
        raise OutputError(
            f"{path} would be replaced by this result's sidecar, but Fusion did not write it. "
            "Move it, or choose another output name."
        )


def _is_sidecar(path: Path) -> bool:
    """Tell whether Fusion wrote a file. It is parsed only if its opening does not settle that."""
    try:
        with path.open(encoding="latin-1") as file:
            if file.read(len(_OPENING)) == _OPENING:
                return True
        return json.loads(path.read_bytes())["format"] == FORMAT
    except (OSError, ValueError, TypeError, KeyError, RecursionError):
        return False


def plain(value: Any) -> Any:
    """Convert a value, and all that it contains, to what strict JSON can hold.

    numpy's values become Python's, NaN and infinities become None, and keys and objects of other
    types become text.
    """
    # The commonest types come first, as a sidecar may have millions of values.
    if value is None or type(value) in (int, str):
        return value
    if type(value) is float:
        return value if math.isfinite(value) else None
    if isinstance(value, dict | Mapping):  # A dict is far quicker to test for than a Mapping.
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, SparseConfusion):
        return _plain_array(np.asarray(value))
    if isinstance(value, np.ndarray):
        return _plain_array(value)
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, int | str):  # These are subclasses, such as bool.
        return value
    return str(value)


def _plain_array(array: np.ndarray) -> Any:
    """Convert an array to nested lists. Numbers are converted together, and not one by one."""
    if array.dtype.kind in "biu":  # These are booleans and integers.
        return array.tolist()
    if array.dtype.kind == "f":
        is_finite = np.isfinite(array)
        if is_finite.all():
            return array.tolist()
        return np.where(is_finite, array, np.array(None)).tolist()
    return plain(array.tolist())


def to_json(value: Any) -> str:
    """Write a value as strict JSON, laid out as `_json_pieces` describes."""
    return "".join(_json_pieces(value))


def _json_pieces(value: Any, depth: int = 3, indent: str = "") -> Iterator[str]:
    """Yield a value as strict JSON, with a line for each entry of the outer dictionaries.

    Lists and deeper dictionaries stay on one line, so that matrices are compact. The entries are
    made `plain` one at a time, since as lists and text they take many times the memory.

    Args:
        value: Anything that `plain` takes.
        depth: How many levels of dictionaries get a line for each entry.
        indent: The indentation of the line on which the value begins.
    """
    if depth == 0 or not isinstance(value, Mapping) or not value:
        yield json.dumps(plain(value), allow_nan=False)
        return
    entries = {str(key): item for key, item in value.items()}
    inner_depth = depth - 1 if len(entries) < _MANY_ENTRIES else 0
    inner_indent = indent + "  "
    separator = "{"
    for key, item in entries.items():
        yield f"{separator}\n{inner_indent}{json.dumps(key)}: "
        yield from _json_pieces(item, inner_depth, inner_indent)
        separator = ","
    yield f"\n{indent}}}"
