"""Pair label images with their scans by the parts of their names that vary."""

import os
import re
from collections import Counter
from collections.abc import Hashable, Sequence
from pathlib import Path

from fusion.files.names import image_ending

# These cut a name into pieces. In both, a number is one piece, so that 7 is no part of 17.
_NUMBER_OR_CHARACTER = r"(?s)\d+|."
_NUMBER_OR_WORD = r"\d+|[^\W\d_]+"


def match_by_name(labels: Sequence[str], scans: Sequence[str]) -> list[int] | None:
    """Return the index of each label image's scan, or None if the names do not pair them off.

    For example, atlas07_labels.nii goes with scan_7.nii, if the number is all that sets each apart
    from the other files of its sort.
    """
    label_stems = [_stem(name) for name in labels]
    scan_stems = [_stem(name) for name in scans]
    for varying_parts in (_varying_middles, _varying_words):
        label_keys = varying_parts(label_stems)
        scan_keys = varying_parts(scan_stems)
        are_distinct = len(set(label_keys)) == len(labels)
        if are_distinct and set(label_keys) == set(scan_keys):
            return [scan_keys.index(key) for key in label_keys]
    return None


def _stem(name: str) -> str:
    """Return a file's absolute path, without its ending."""
    without_ending = name[: len(name) - len(image_ending(name))]
    return str(Path(without_ending).absolute())


def _pieces(stem: str, pattern: str) -> list[str]:
    """Cut a name into pieces. Numbers lose their padding, so that 007 is 7."""
    pieces = []
    for piece in re.findall(pattern, stem):
        if piece.isdecimal():
            piece = piece.lstrip("0") or "0"
        pieces.append(piece)
    return pieces


def _varying_middles(stems: list[str]) -> list[Hashable]:
    """Return what is left of each name without the start and the end that all share."""
    names = _without_shared_start([_pieces(stem, _NUMBER_OR_CHARACTER) for stem in stems])
    reversed_middles = _without_shared_start([name[::-1] for name in names])
    return [tuple(middle[::-1]) for middle in reversed_middles]


def _without_shared_start(names: list[list[str]]) -> list[list[str]]:
    shared_length = len(os.path.commonprefix(names))  # noqa: RUF071 (of lists, not paths)
    return [name[shared_length:] for name in names]


def _varying_words(stems: list[str]) -> list[Hashable]:
    """Return the set of each name's words and numbers, without those that all names share.

    This suits names in which the varying part comes more than once, as in sub-01/anat/sub-01_T1w.
    """
    word_counts = [Counter(_pieces(stem, _NUMBER_OR_WORD)) for stem in stems]
    shared = word_counts[0].copy()
    for counts in word_counts:
        shared &= counts
    return [frozenset(counts - shared) for counts in word_counts]
