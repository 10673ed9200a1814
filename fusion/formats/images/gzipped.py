"""Gzip through ISA-L, which is several times quicker than zlib, on the platforms that have it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def opened(path: str | Path, mode: str) -> Iterator[Any]:
    """A binary file, through gzip if its name says so. Neither name nor date goes into it."""
    with Path(path).open(mode) as file:
        if not str(path).lower().endswith((".gz", ".mgz")):
            yield file
            return
        try:
            from isal.igzip import GzipFile
        except ImportError:
            from gzip import GzipFile  # type: ignore[assignment]

        with GzipFile("", mode, 1, file, mtime=0) as unpacked:
            yield unpacked
