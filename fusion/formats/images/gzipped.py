"""Gzip through ISA-L, which is several times quicker than zlib, on the platforms that have it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# The compression level favours speed over size.
_COMPRESSION_LEVEL = 1


@contextmanager
def opened(path: str | Path, mode: str) -> Iterator[Any]:
    """Open a binary file, through gzip if its name ends in .gz or .mgz.

    The gzip header gets neither a name nor a date, so the same content gives the same bytes.
    """
    with Path(path).open(mode) as file:
        if not str(path).lower().endswith((".gz", ".mgz")):
            yield file
            return
        try:
            from isal.igzip import GzipFile
        except ImportError:
            from gzip import GzipFile  # type: ignore[assignment]

        with GzipFile(
            filename="", mode=mode, compresslevel=_COMPRESSION_LEVEL, fileobj=file, mtime=0
        ) as unpacked:
            yield unpacked
