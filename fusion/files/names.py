"""How files' names end, and file names made from users' ids."""

import hashlib
import re
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path
from urllib.parse import quote

from fusion.core import registry

#: The name of an image that no study has named.
UNNAMED = "consensus"

_UNSAFE = re.compile(r"^[.-]|[. ]$|[^\w .+,=@()-]|^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$)).", re.I)
_LONGEST = 200  # bytes, leaving room for an ending


def file_stems(ids: Collection[str]) -> dict[str, str]:
    """A different, harmless stem for each id: the id itself, where that is safe everywhere."""
    stems = {name: _UNSAFE.sub(_escaped, name) for name in ids}
    uses = Counter(stem.casefold() for stem in stems.values())
    for name, stem in stems.items():
        # Some file systems take names that differ only in case for one file.
        if len(stem.encode()) > _LONGEST or uses[stem.casefold()] > 1:
            digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
            stems[name] = f"{stem.encode()[:_LONGEST].decode(errors='ignore')}~{digest}"
    return stems


def _escaped(match: re.Match[str]) -> str:
    return f"%{ord(match[0]):02X}" if match[0].isascii() else quote(match[0], errors="replace")


def image_endings() -> list[str]:
    return [ending for image_format in registry.formats() for ending in image_format.endings]


def longest_ending(path: str | Path, endings: Iterable[str]) -> str:
    """Of these, the longest that the name ends in, or ''."""
    return max(filter(str(path).lower().endswith, endings), key=len, default="")


def image_ending(path: str | Path) -> str:
    """The ending that marks an image format, or ''."""
    return longest_ending(path, image_endings())
