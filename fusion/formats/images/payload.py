"""Check that an NRRD, MetaImage or GIPL file holds its payload, the voxels' bytes, intact.

ITK allocates whatever a header claims, and does not always notice a short or corrupt stream.
"""

import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from fusion.files.reading import Reading

#: An NRRD or MetaImage header is looked for in this many bytes at the start of the file.
_LONGEST_HEADER = 4 * 1024 * 1024
#: A GIPL header always has this many bytes.
_GIPL_HEADER_SIZE = 256
#: Compressed voxels are read this many bytes at a time, so that they are never all in memory.
_CHUNK_SIZE = 64 * 1024
#: This setting makes zlib accept a stream with either kind of header.
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS
_GZIP_MAGIC = b"\x1f\x8b"
#: In a text encoding, a voxel of eight bytes may take only one character.
_MOST_BYTES_PER_CHARACTER = 8

#: An NRRD header ends where a list of data files starts, at a blank line, or with the file.
_END_OF_NRRD_HEADER = rb"(?m)^data ?file: *LIST.*\n|\r?\n\r?\n|\Z"
#: A MetaImage header ends with the line that says where the voxels are.
_END_OF_METAIMAGE_HEADER = rb"ElementDataFile\s*=.*\n?"
#: A field is "key: value" in NRRD, and "Key = value" in MetaImage.
_FIELD = r"(?m)^([\w ]+?) *[:=] *(.*?)\s*$"
#: Numbered data files are given as in "slice%03d.raw 1 40 1". NRRD may add the files' dimension.
_NUMBERED_FILES = (
    r"(?P<pattern>.*%\d*[di].*?) +(?P<first>-?\d+) +(?P<last>-?\d+)"
    r"(?: +(?P<step>-?\d+))?(?P<dimension> +\d+)?"
)


class Header(NamedTuple):
    """The header of an NRRD or MetaImage file.

    Attributes:
        fields: Each field's text, by its key in lower case and without spaces.
        size: How many bytes it takes.
        following: What comes after it, as far as was read. A list of data files is found here.
        is_nrrd: Whether it is NRRD's rather than MetaImage's.
    """

    fields: dict[str, str]
    size: int
    following: bytes
    is_nrrd: bool


class _Payload(NamedTuple):
    """The part of a file that holds voxels.

    Attributes:
        path: The file.
        offset: The byte at which the part starts. It runs to the end of the file.
        encoding: How the voxels are stored, such as "raw", "gzip" or "text".
        inner_header_size: How many bytes come before the voxels once the part is decompressed.
    """

    path: Path
    offset: int
    encoding: str
    inner_header_size: int = 0

    def capacity(self) -> int:
        """Return the most bytes of voxels that it can hold."""
        if self.encoding in ("gz", "gzip"):
            return self._decompressed_size() - self.inner_header_size
        stored_size = self.path.stat().st_size - self.offset
        if self.encoding == "raw":
            return stored_size
        return _MOST_BYTES_PER_CHARACTER * stored_size

    def _decompressed_size(self) -> int:
        """Decompress it all, which also verifies its checksums, and count the bytes."""
        size = 0
        stream = zlib.decompressobj(_GZIP_OR_ZLIB)
        with self.path.open("rb") as file:
            file.seek(self.offset)
            while chunk := stream.unused_data or file.read(_CHUNK_SIZE):
                if stream.eof:
                    # Another gzip stream may follow. Anything else after the end is ignored.
                    if not chunk.startswith(_GZIP_MAGIC):
                        break
                    stream = zlib.decompressobj(_GZIP_OR_ZLIB)
                size += len(stream.decompress(chunk))
        if not stream.eof:
            raise EOFError("its compressed voxels stop short")
        return size


def read_header(path: Path) -> Header:
    """Read the header of an NRRD or MetaImage file. Raise `EOFError` if it has no end."""
    with path.open("rb") as file:
        head = file.read(_LONGEST_HEADER)
    is_nrrd = head.startswith(b"NRRD")
    ending = re.search(_END_OF_NRRD_HEADER if is_nrrd else _END_OF_METAIMAGE_HEADER, head)
    if ending is None:
        raise EOFError("its header is incomplete")
    size = ending.end()
    text = head[:size].decode("utf-8", "replace")
    fields = {key.lower().replace(" ", ""): value for key, value in re.findall(_FIELD, text)}
    return Header(fields, size, head[size:], is_nrrd)


def check_payload(path: Path, promised_bytes: int, reading: Reading) -> None:
    """Raise an error unless an image holds as many bytes of voxels as its header promises.

    Any separate data files are noted as inputs in `reading`.
    """
    held_bytes = sum(payload.capacity() for payload in _payloads_of(path, reading))
    if held_bytes < promised_bytes:
        raise EOFError(f"its header promises {promised_bytes:,} bytes, but it holds {held_bytes:,}")


def _payloads_of(path: Path, reading: Reading) -> list[_Payload]:
    """Find an image's voxels, which follow its header or lie in the data files that it names."""
    file_name = path.name.lower()
    if file_name.endswith(".gipl"):
        return [_Payload(path, _GIPL_HEADER_SIZE, "raw")]
    if file_name.endswith(".gipl.gz"):
        return [_Payload(path, 0, "gzip", inner_header_size=_GIPL_HEADER_SIZE)]

    header = read_header(path)
    encoding = _encoding_of(header.fields)
    data_file = header.fields.get("datafile") or header.fields.get("elementdatafile", "LOCAL")
    if data_file.upper() == "LOCAL":
        return [_Payload(path, header.size, encoding)]
    names = _data_file_names(data_file, header)
    return [_Payload(reading.file(path.parent / name), 0, encoding) for name in names]


def _encoding_of(fields: dict[str, str]) -> str:
    """Return the voxels' encoding. NRRD names it, whereas MetaImage has two switches."""
    if "encoding" in fields:
        return fields["encoding"].lower()
    if fields.get("compresseddata", "").lower() == "true":
        return "gzip"
    if fields.get("binarydata", "").lower() == "false":
        return "text"
    return "raw"


def _data_file_names(data_file: str, header: Header) -> Iterable[str]:
    """Expand a header's data-file field. It gives one name, a list, or a numbered series."""
    if data_file.startswith("LIST"):
        lines = header.following.decode("utf-8", "replace").splitlines()
        return [line.strip() for line in lines if line.strip()]

    series = re.fullmatch(_NUMBERED_FILES, data_file)
    if series:
        if not header.is_nrrd:
            _check_metaimage_series(series, header)
        first = int(series["first"])
        last = int(series["last"])
        step = int(series["step"] or 1)
        stop = last + 1 if step > 0 else last - 1
        # The names are made one at a time, since a damaged header may promise any number of them.
        return (series["pattern"] % number for number in range(first, stop, step))

    if "%" in data_file and not header.is_nrrd:
        raise ValueError(
            f"its data file, {data_file}, is a pattern without its first and last number"
        )
    return [data_file]


def _check_metaimage_series(series: re.Match[str], header: Header) -> None:
    """Refuse the numbered series that ITK's MetaImage reader gets wrong without an error.

    If the numbers count down, or a fourth one follows, it reads no file and returns uninitialised
    memory. If the step is left out, it takes (last - first) // slices, and crashes if that is 0.
    """
    span = int(series["last"]) - int(series["first"])
    slice_count = int(header.fields["dimsize"].split()[-1])
    needs_step = series["step"] is None and span < slice_count
    if span < 0 or series["dimension"] or needs_step:
        raise ValueError(
            f"its data file, {series[0]}, must end in the lowest number, the highest and the step"
        )
