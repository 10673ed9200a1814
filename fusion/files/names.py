"""Recognise the endings of files' names, and make safe file names from users' ids."""

import hashlib
import re
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path
from urllib.parse import quote

from fusion.core import registry

#: The name of an image that no study has named.
UNNAMED = "consensus"

# Each match is one character that a file's name must not have in that place.
_UNSAFE_CHARACTER = re.compile(
    r"^[.-]"  # A leading dot hides a file, and a leading hyphen makes it look like a flag.
    r"|[. ]$"  # Windows drops a final dot or space.
    r"|[^\w .+,=@()-]"  # Only letters, digits and this punctuation are safe everywhere.
    r"|^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$)).",  # Windows keeps these names for devices.
    re.IGNORECASE,
)
# A stem is cut at this many bytes, which leaves room for a hash and an ending.
_LONGEST_STEM = 200
# This many hexadecimal digits of a hash tell apart stems that would otherwise be alike.
_HASH_DIGITS = 8


def file_stems(ids: Collection[str]) -> dict[str, str]:
    """Give each id a different stem for a file's name, which is safe on any system.

    The stem is the id itself, with any unsafe characters percent-encoded. One that is too long, or
    that differs from another only in case, also gets a hash of the id.
    """
    stems = {name: _UNSAFE_CHARACTER.sub(_percent_encoded, name) for name in ids}
    # Some file systems take names that differ only in case for one file.
    uses = Counter(stem.casefold() for stem in stems.values())
    for name, stem in stems.items():
        if len(stem.encode()) > _LONGEST_STEM or uses[stem.casefold()] > 1:
            shortened = stem.encode()[:_LONGEST_STEM].decode(errors="ignore")
            digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()
            stems[name] = f"{shortened}~{digest[:_HASH_DIGITS]}"
    return stems


def _percent_encoded(match: re.Match[str]) -> str:
    character = match[0]
    if character.isascii():  # `quote` would leave letters, dots and hyphens as they are.
        return f"%{ord(character):02X}"
    return quote(character, errors="replace")


def image_endings() -> list[str]:
    """Return the endings of every installed image format."""
    return [ending for image_format in registry.formats() for ending in image_format.endings]


def longest_ending(path: str | Path, endings: Iterable[str]) -> str:
    """Return the longest of some lower-case endings that a name has, in any case, or ''."""
    name = str(path).lower()
    return max(filter(name.endswith, endings), key=len, default="")


def image_ending(path: str | Path) -> str:
    """Return the ending that marks a name as an image's, or '' if it has none."""
    return longest_ending(path, image_endings())


def names_a_file(path: Path) -> bool:
    """Tell whether a path ends like a result's file, and so is not meant as a study's folder."""
    endings_of_kinds = [ending for kind in registry.kinds() for ending in kind.endings]
    return bool(image_ending(path) or longest_ending(path, [".csv", ".json", *endings_of_kinds]))
