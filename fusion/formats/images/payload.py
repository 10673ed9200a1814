"""Checking that a NRRD, MetaImage or GIPL file holds all its voxels, intact.

ITK allocates whatever a header claims, and does not always notice a short or corrupt stream.
"""

import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fusion.files.reading import Reading

_LONGEST_HEADER = 1 << 22
_GIPL_HEADER = 256
_CHUNK = 1 << 16
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS


@dataclass(frozen=True)
class Payload:
    path: Path
    offset: int
    encoding: str
    header: int = 0  # bytes before the voxels, once it is unpacked

    def size(self) -> int:
        """The most bytes of voxels that it can hold."""
        if self.encoding in ("gz", "gzip"):
            return self._inflated_size() - self.header
        held = self.path.stat().st_size - self.offset
        # As text, a voxel of eight bytes may take one character.
        return held if self.encoding == "raw" else 8 * held

    def _inflated_size(self) -> int:
        size, stream = 0, zlib.decompressobj(_GZIP_OR_ZLIB)
        with self.path.open("rb") as file:
            file.seek(self.offset)
            while chunk := stream.unused_data or file.read(_CHUNK):
                if stream.eof:
                    if not chunk.startswith(b"\x1f\x8b"):
                        break
                    stream = zlib.decompressobj(_GZIP_OR_ZLIB)  # gzip streams may be chained
                size += len(stream.decompress(chunk))
        if not stream.eof:
            raise EOFError("its compressed voxels stop short")
        return size


def header_of(path: Path) -> tuple[dict[str, str], bytes, int]:
    """An NRRD or MetaImage file's fields, how the file starts, and where its header ends."""
    with path.open("rb") as file:
        head = file.read(_LONGEST_HEADER)
    if head.startswith(b"NRRD"):
        end = re.search(rb"(?m)^data ?file: *LIST.*\n|\r?\n\r?\n|\Z", head)
    else:
        end = re.search(rb"ElementDataFile\s*=.*\n?", head)
    if end is None:
        raise EOFError("its header is incomplete")
    lines = re.findall(
        r"^([\w ]+?) *[:=] *(.*?)\s*$", head[: end.end()].decode("utf-8", "replace"), re.M
    )
    return {key.lower().replace(" ", ""): value for key, value in lines}, head, end.end()


def check_payload(path: Path, promised: int, reading: Reading) -> None:
    """Raise unless the voxels' bytes are all there. The files that hold them become inputs."""
    held = sum(payload.size() for payload in _payloads(path, reading))
    if held < promised:
        raise EOFError(f"its header promises {promised:,} bytes, but it holds {held:,}")


def _payloads(path: Path, reading: Reading) -> list[Payload]:
    if path.name.lower().endswith(".gipl"):
        return [Payload(path, _GIPL_HEADER, "raw")]
    if path.name.lower().endswith(".gipl.gz"):
        return [Payload(path, 0, "gzip", _GIPL_HEADER)]
    fields, head, end = header_of(path)
    is_compressed = fields.get("compresseddata", "").lower() == "true"
    is_text = fields.get("binarydata", "").lower() == "false"
    encoding = fields.get("encoding", "gzip" if is_compressed else "text" if is_text else "raw")
    source = fields.get("datafile") or fields.get("elementdatafile", "LOCAL")
    if source.upper() == "LOCAL":
        return [Payload(path, end, encoding.lower())]
    names = _file_names(source, head[end:], is_nrrd=head.startswith(b"NRRD"))
    return [Payload(reading.file(path.parent / name), 0, encoding.lower()) for name in names]


def _file_names(source: str, rest: bytes, is_nrrd: bool) -> Iterator[str]:
    """Of one file, a list of them after the header, or a numbered series."""
    series = re.fullmatch(r"(.*%\d*[di].*?) +(-?\d+) +(-?\d+)(?: +(-?\d+))?( +\d+)?", source)
    if source.startswith("LIST"):
        yield from filter(None, map(str.strip, rest.decode("utf-8", "replace").splitlines()))
    elif series:
        first, last, step = (int(number or 1) for number in series.groups()[1:4])
        yield from (series[1] % n for n in range(first, last + (1 if step > 0 else -1), step))
    elif "%" in source and not is_nrrd:
        raise ValueError(f"its data file, {source}, is a pattern without its first and last number")
    else:
        yield source
