"""The records that let a study carry on where it stopped.

None of them is needed. An entry that is stale, damaged or from another version is made again.
"""

import hashlib
import json
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from fusion.version import __version__

#: The folder of records, inside the study's folder.
CACHE = ".fusion-cache"
#: The name of an entry starts like this until it is complete.
UNFINISHED = "tmp"
#: The ending of a receipt, which says that a case's files have been written.
RECEIPT = ".done"


def digest(*parts: Any) -> str:
    """Return a hash of some arrays and plain values, and of Fusion's version."""
    total = hashlib.sha256(__version__.encode())
    for part in parts:
        if isinstance(part, np.ndarray):
            total.update(hashlib.sha256(np.ascontiguousarray(part).data).digest())
        else:
            total.update(hashlib.sha256(ascii(part).encode()).digest())
    return total.hexdigest()


def file_digest(path: Path) -> str:
    """Return a hash of a file's content. Time stamps would not survive a copy or a restore."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def entry_path(cache: Path, case: str, ending: str) -> Path:
    """Return the path of a case's entry. Its name is a hash, since a case may be named anything."""
    return cache / (hashlib.sha256(ascii(case).encode()).hexdigest()[:24] + ending)


@contextmanager
def replacing(entry: Path) -> Iterator[Any]:
    """Provide a binary file that replaces an entry once the block has ended without an error."""
    entry.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(prefix=UNFINISHED, dir=entry.parent, delete=False) as file:
        yield file
    Path(file.name).replace(entry)


def write_receipt(
    receipt: Path, key: str, outputs: Iterable[Path], other_inputs: Iterable[Path], record: Any
) -> None:
    """Note that a case's files have been written.

    Args:
        receipt: The entry to write.
        key: A hash of all that the files were known beforehand to depend on.
        outputs: The files.
        other_inputs: Further files that turned out to be read, such as a header's data file.
        record: What the run found out about the case. It must suit JSON.
    """
    other_names = [str(path) for path in other_inputs]
    text = json.dumps({"other_inputs": other_names, "record": record})
    with suppress(OSError):
        seal = _seal(key, text, outputs, other_names)
        with replacing(receipt) as file:
            file.write(f"{seal}\n{text}".encode())


def read_receipt(receipt: Path, key: str, outputs: Iterable[Path]) -> Any:
    """Return a receipt's record, or None if the key, an output or an input has changed since."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        seal, text = receipt.read_text(encoding="ascii").split("\n")
        content = json.loads(text)
        if seal == _seal(key, text, outputs, content["other_inputs"]):
            return content["record"]
    return None


def _seal(key: str, text: str, outputs: Iterable[Path], other_inputs: Iterable[str]) -> str:
    files = [*outputs, *(Path(name) for name in other_inputs)]
    return digest(key, text, [file_digest(file) for file in files])
