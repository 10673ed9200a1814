"""Checking that a NRRD, MetaImage or GIPL file holds all its voxels, intact.

ITK allocates whatever a header claims, and does not always notice a short or corrupt stream.
"""

import re
import zlib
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

    def check(self, promised: int) -> None:
        held = self.path.stat().st_size - self.offset
        if self.encoding in ("gz", "gzip"):
            held = self._inflated_size()
        elif self.encoding != "raw":
            held *= 8  # as text, a voxel of eight bytes may take one character
        if held < promised:
            raise EOFError(f"its header promises {promised:,} bytes, but it holds {held:,}")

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


def find_payload(path: Path, reading: Reading) -> Payload | None:
    """Where the voxels are; None if they are spread over several files, which ITK checks."""
    if path.suffix.lower() == ".gipl":
        return Payload(path, _GIPL_HEADER, "raw")
    with path.open("rb") as file:
        head = file.read(_LONGEST_HEADER)
    if head.startswith(b"NRRD"):
        end = re.search(rb"\r?\n\r?\n|\Z", head)
    else:
        end = re.search(rb"ElementDataFile\s*=.*\n?", head)
    if end is None:
        raise EOFError("its header is incomplete")
    lines = re.findall(
        r"^([\w ]+?) *[:=] *(.*?)\s*$", head[: end.end()].decode("utf-8", "replace"), re.M
    )
    fields = {key.lower().replace(" ", ""): value for key, value in lines}
    is_compressed = fields.get("compresseddata", "").lower() == "true"
    is_text = fields.get("binarydata", "").lower() == "false"
    encoding = fields.get("encoding", "gzip" if is_compressed else "text" if is_text else "raw")
    source = fields.get("datafile") or fields.get("elementdatafile", "LOCAL")
    if source.upper() == "LOCAL":
        return Payload(path, end.end(), encoding.lower())
    if source.startswith("LIST") or "%" in source:
        return None
    return Payload(reading.file(path.parent / source), 0, encoding.lower())
