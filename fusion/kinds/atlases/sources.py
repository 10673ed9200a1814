"""Finding which scan belongs to which atlas."""

import glob
import os
import re
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError, OptionError
from fusion.core.notices import warn
from fusion.core.text import counted, listed
from fusion.files.names import image_ending
from fusion.files.reading import describe_source, is_path

# The images that make up one scan. Each holds one or more of its channels.
Parts = tuple[Any, ...]


@dataclass(frozen=True)
class ScanSources:
    target: Parts
    by_rater: dict[str, Parts]

    def files(self) -> list[Path]:
        scans = (self.target, *self.by_rater.values())
        return [Path(part) for parts in scans for part in parts if is_path(part)]

    def names(self) -> dict[str, str]:
        return {rater: name_of(parts) for rater, parts in self.by_rater.items()}


def name_of(parts: Parts) -> str:
    return " + ".join(map(describe_source, parts))


def scan_sources(labels: Sequence[tuple[str, Any]], target: Any, scans: Any) -> ScanSources:
    """From the (rater, source) pairs of the inputs, and the flags --target and --scans."""
    if target is None:
        raise OptionError("--scans needs --target, the scan that is to be labelled.")
    if scans is None:
        raise OptionError(
            "--target needs --scans, each atlas's registered scan. To draw the report on a scan "
            "without fusing by it, use --background."
        )
    if isinstance(scans, Mapping):
        return ScanSources(_parts(target), _by_rater(labels, scans))
    given = [scans] if is_path(scans) or not hasattr(scans, "__iter__") else list(scans)
    if given and all(map(_is_pattern, given)):
        channels = [_by_pattern(labels, os.fspath(pattern)) for pattern in given]
        paired = list(zip(*channels, strict=True))
    else:
        paired = _in_order(labels, given, len(_parts(target)))
    return ScanSources(_parts(target), dict(zip(dict(labels), paired, strict=True)))


def _parts(source: Any) -> Parts:
    """A list of images is a scan's channels. A list of numbers, or of rows of them, is an image."""
    if isinstance(source, list | tuple) and source:
        first = source[0]
        is_row = isinstance(first, list | tuple) or getattr(first, "ndim", 2) < 2
        if is_path(first) or not (is_row or np.isscalar(first)):
            return tuple(source)
    return (source,)


def _by_rater(labels: Sequence[tuple[str, Any]], scans: Mapping[Any, Any]) -> dict[str, Parts]:
    raters, given = dict(labels), {str(rater): scan for rater, scan in scans.items()}
    if strangers := [name for name in given if name not in raters]:
        raise InputError(f"scans names {listed(strangers)}, but the raters are {listed(raters)}.")
    if lacking := [rater for rater in raters if rater not in given]:
        raise InputError(f"scans has none for {listed(lacking)}.")
    return {rater: _parts(given[rater]) for rater in raters}


def _is_pattern(source: Any) -> bool:
    if not is_path(source) or os.path.exists(source):  # noqa: PTH110 (never raises)
        return False
    return bool(re.search(r"[*?[]", os.fspath(source)))


def _in_order(
    labels: Sequence[tuple[str, Any]], scans: list[Any], target_files: int
) -> list[Parts]:
    if len(scans) != len(labels):
        remedy = "Give --scans once for each, in the same order, or give one pattern."
        if target_files > 1:
            remedy = "With several files of the target, give one pattern for each of them."
        elif len(scans) == 1:
            # The shell hands --scans the first of a pattern's files, and makes inputs of the rest.
            remedy += (
                " If you typed a pattern, put it in quotes. A scan's volumes are its channels."
            )
        raise InputError(
            f"There are {len(labels)} label images but {counted(len(scans), 'scan')}. {remedy}"
        )
    if all(map(is_path, scans)) and all(is_path(source) for _, source in labels):
        named = _matched(_label_names(labels), [*map(os.fspath, scans)])
        for place, meant in enumerate(named or ()):
            if place != meant:
                warn(
                    f"Scans are paired in the order given, so {labels[place][1]} gets "
                    f"{scans[place]}. By its name it should get {scans[meant]}."
                )
                break
    return [*map(_parts, scans)]


def _by_pattern(labels: Sequence[tuple[str, Any]], pattern: str) -> list[str]:
    files = _matching_files(pattern)
    if not files:
        raise InputError(f"--scans: no file matches {pattern}.")
    if len(files) != len(labels):
        raise InputError(
            f"There are {len(labels)} label images, but {pattern} matches "
            f"{counted(len(files), 'file')}: {listed(files)}. It must match one scan for each."
        )
    names = _label_names(labels)
    if (places := _matched(names, files)) is None:
        raise InputError(
            f"The pairing of scans by name is ambiguous: the parts that vary in {listed(names, 4)} "
            f"do not match those in {listed(files, 4)} one to one. Check that each label image has "
            "its scan there. If so, give --scans once for each, in the same order."
        )
    return [files[place] for place in places]


def _matching_files(pattern: str) -> list[str]:
    """A folder that is there is taken by its name, even if that has brackets."""
    path = Path(os.path.expanduser(pattern))  # noqa: PTH111 (never raises)
    folder = next(filter(os.path.isdir, path.parents), Path())
    escaped = Path(glob.escape(str(folder))) / path.relative_to(folder)
    return sorted(glob.glob(str(escaped), recursive=True))  # noqa: PTH207 (may be absolute)


def _label_names(labels: Sequence[tuple[str, Any]]) -> list[str]:
    if all(is_path(source) for _, source in labels):
        return [os.fspath(source) for _, source in labels]
    return [rater for rater, _ in labels]


def _matched(labels: list[str], scans: list[str]) -> list[int] | None:
    """The place of each label image's scan, if the varying parts of their names pair them off."""
    ways: tuple[Callable[[list[str]], Sequence[Hashable]], ...] = (_middles, _uncommon_words)
    for varying in ways:
        wanted, found = (varying([*map(_stem, names)]) for names in (labels, scans))
        if len(set(wanted)) == len(labels) and set(wanted) == set(found):
            return [found.index(part) for part in wanted]
    return None


def _stem(name: str) -> str:
    return str(Path(name[: len(name) - len(image_ending(name))]).absolute())


def _pieces(stem: str, pattern: str) -> list[str]:
    """Numbers stay whole and lose their padding, so that 7 is 007 and is no part of 17."""
    return [p.lstrip("0") or "0" if p.isdecimal() else p for p in re.findall(pattern, stem)]


def _middles(stems: list[str]) -> list[tuple[str, ...]]:
    """What is left of each name without the start and the end that all share."""
    names = [_pieces(stem, r"(?s)\d+|.") for stem in stems]
    for _ in ("start", "end"):
        shared = len(os.path.commonprefix(names))  # noqa: RUF071 (of lists, not paths)
        names = [name[shared:][::-1] for name in names]
    return [*map(tuple, names)]


def _uncommon_words(stems: list[str]) -> list[frozenset[str]]:
    """For names that say it more than once, as sub-01/anat/sub-01_T1w does."""
    names = [Counter(_pieces(stem, r"\d+|[^\W\d_]+")) for stem in stems]
    shared = names[0].copy()
    for name in names:
        shared &= name
    return [frozenset(name - shared) for name in names]
