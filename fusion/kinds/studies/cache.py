"""What lets a study carry on where it stopped: each image's patterns, and what has been written.

Nothing here is needed. An entry that is stale, damaged or from another version is made again.
"""

import hashlib
import json
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core import errors
from fusion.core.notices import Notice
from fusion.kinds.images.vote_tables import VoteTable
from fusion.version import __version__

CACHE, UNFINISHED = ".fusion-cache", "tmp"
_ARRAYS = ("votes", "counts", "known")
# An image's patterns, the colour of each label that has one, and what reading it warned of.
Reduced = tuple[VoteTable, dict[str, str], list[Notice]]


def digest(*parts: Any) -> str:
    total = hashlib.sha256(__version__.encode())
    for part in parts:
        data = (
            np.ascontiguousarray(part).data
            if isinstance(part, np.ndarray)
            else ascii(part).encode()
        )
        total.update(hashlib.sha256(data).digest())
    return total.hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _entry(cache: Path, image: str, ending: str) -> Path:
    return cache / (hashlib.sha256(ascii(image).encode()).hexdigest()[:24] + ending)


@contextmanager
def replacing(entry: Path) -> Iterator[Any]:
    entry.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(prefix=UNFINISHED, dir=entry.parent, delete=False) as file:
        yield file
    Path(file.name).replace(entry)


def store_table(cache: Path, image: str, key: str, reduced: Reduced) -> None:
    table, colours, warnings = reduced
    about = {
        "key": key,
        "table": [table.raters, table.unlabelled, table.unrated, table.fixed],
        "colours": colours,
        "warnings": [(message, category.__name__) for message, category in warnings],
    }
    arrays: Any = {name: getattr(table, name) for name in _ARRAYS}
    with suppress(OSError), replacing(_entry(cache, image, ".npz")) as file:
        np.savez_compressed(file, about=json.dumps(about), **arrays)


def stored_table(cache: Path, image: str, key: str) -> Reduced | None:
    with (
        suppress(Exception),
        _entry(cache, image, ".npz").open("rb") as file,
        np.load(file) as stored,
    ):
        about = json.loads(stored["about"].item())
        if about["key"] == key:
            raters, unlabelled, unrated, fixed = about["table"]
            votes, counts, known = (stored[name] for name in _ARRAYS)
            table = VoteTable(
                tuple(raters), votes, counts, known, unlabelled, unrated, tuple(fixed)
            )
            warnings = [(message, getattr(errors, name)) for message, name in about["warnings"]]
            return table, about["colours"], warnings
    return None


def _receipt(key: str, files: Iterable[Path]) -> bytes:
    return digest(key, *map(file_digest, files)).encode()


def note_written(cache: Path, image: str, key: str, files: Iterable[Path], figures: Any) -> None:
    """`figures`, which must suit JSON, are what painting the image found out."""
    with suppress(OSError), replacing(_entry(cache, image, ".done")) as file:
        text = json.dumps(figures)
        file.write(_receipt(key + text, files) + b"\n" + text.encode())


def written_figures(cache: Path, image: str, key: str, files: Iterable[Path]) -> Any:
    """None unless these files were made from what `key` stands for, and have not changed since."""
    with suppress(OSError, ValueError):
        receipt, text = _entry(cache, image, ".done").read_bytes().split(b"\n")
        if receipt == _receipt(key + text.decode(), files):
            return json.loads(text)
    return None
