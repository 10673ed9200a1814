"""Find which scan belongs to which atlas."""

import glob
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError, OptionError
from fusion.core.notices import warn
from fusion.core.text import counted, listed
from fusion.files.reading import describe_source, is_path
from fusion.kinds.atlases.name_matching import match_by_name

#: The atlases' label images, as (rater, source) pairs.
LabelSources = Sequence[tuple[str, Any]]
#: The images that make up one scan. Each holds one or more of its channels.
Parts = tuple[Any, ...]


@dataclass(frozen=True)
class ScanSources:
    """The target and each atlas's scan, as paths or as images in memory."""

    target: Parts
    by_rater: dict[str, Parts]

    def files(self) -> list[Path]:
        """Return the path of every part that is a file."""
        scans = (self.target, *self.by_rater.values())
        return [Path(part) for parts in scans for part in parts if is_path(part)]

    def names(self) -> dict[str, str]:
        """Return the name of each atlas's scan, by rater."""
        return {rater: name_of(parts) for rater, parts in self.by_rater.items()}


def name_of(parts: Parts) -> str:
    """Name a scan for a message, by all of its parts."""
    return " + ".join(describe_source(part) for part in parts)


def scan_sources(labels: LabelSources, target: Any, scans: Any) -> ScanSources:
    """Pair each atlas with its scan.

    Args:
        labels: The atlases' label images.
        target: The value of --target.
        scans: The value of --scans: a mapping from rater to scan, scans in the order of the label
            images, or a pattern for each file of the target.
    """
    if target is None:
        raise OptionError("--scans needs --target, the scan that is to be labelled.")
    if scans is None:
        raise OptionError(
            "--target needs --scans, each atlas's scan. To draw the report on a scan "
            "without fusing by it, use --background."
        )
    target_parts = _parts(target)
    if isinstance(scans, Mapping):
        return ScanSources(target_parts, _paired_by_rater(labels, scans))

    is_single = is_path(scans) or not hasattr(scans, "__iter__")
    entries = [scans] if is_single else list(scans)
    if entries and all(_is_pattern(entry) for entry in entries):
        files_by_pattern = [_paired_by_name(labels, os.fspath(pattern)) for pattern in entries]
        parts_by_atlas = list(zip(*files_by_pattern, strict=True))
    else:
        parts_by_atlas = _paired_in_order(labels, entries, len(target_parts))
    return ScanSources(target_parts, dict(zip(_raters(labels), parts_by_atlas, strict=True)))


def _raters(labels: LabelSources) -> list[str]:
    """Return the raters' names in order, each only once."""
    return list(dict(labels))


def _parts(source: Any) -> Parts:
    """Split a scan into its parts.

    A list of images is a scan's channels. But a list of numbers, or of rows of them, is one image.
    """
    if isinstance(source, list | tuple) and source and _is_image(source[0]):
        return tuple(source)
    return (source,)


def _is_image(entry: Any) -> bool:
    """Tell whether an entry of a list is a whole image, and not a number or a row of numbers."""
    if is_path(entry):
        return True
    is_row = isinstance(entry, list | tuple) or getattr(entry, "ndim", 2) < 2
    return not is_row and not np.isscalar(entry)


def _is_pattern(source: Any) -> bool:
    """Tell whether a source is a path with wildcards, and is not the name of an existing file."""
    if not is_path(source) or os.path.exists(source):  # noqa: PTH110 (never raises)
        return False
    return bool(re.search(r"[*?[]", os.fspath(source)))


def _paired_by_rater(labels: LabelSources, scans: Mapping[Any, Any]) -> dict[str, Parts]:
    """Take the scans from a mapping, which must name exactly the raters."""
    raters = _raters(labels)
    scan_of_rater = {str(rater): scan for rater, scan in scans.items()}
    unknown = [name for name in scan_of_rater if name not in raters]
    if unknown:
        raise InputError(f"scans names {listed(unknown)}, but the raters are {listed(raters)}.")
    lacking = [rater for rater in raters if rater not in scan_of_rater]
    if lacking:
        raise InputError(f"scans has none for {listed(lacking)}.")
    return {rater: _parts(scan_of_rater[rater]) for rater in raters}


def _paired_in_order(labels: LabelSources, scans: list[Any], target_files: int) -> list[Parts]:
    """Give the first label image the first scan, and so on."""
    if len(scans) != len(labels):
        raise InputError(
            f"There are {len(labels)} label images but {counted(len(scans), 'scan')}. "
            f"{_remedy_for_wrong_count(len(scans), target_files)}"
        )
    if all(is_path(scan) for scan in scans) and all(is_path(source) for _, source in labels):
        _warn_if_names_disagree(labels, scans)
    return [_parts(scan) for scan in scans]


def _remedy_for_wrong_count(scan_count: int, target_files: int) -> str:
    if target_files > 1:
        return "With several files of the target, give one pattern for each of them."
    remedy = "Give --scans once for each, in the same order, or give one pattern."
    if scan_count == 1:
        # The shell hands --scans the first of a pattern's files, and makes inputs of the rest.
        remedy += " If you typed a pattern, put it in quotes. A scan's volumes are its channels."
    return remedy


def _warn_if_names_disagree(labels: LabelSources, scans: list[Any]) -> None:
    """Warn of the first label image whose name suggests another scan than the one in its place."""
    matches = match_by_name(_label_names(labels), [os.fspath(scan) for scan in scans])
    if matches is None:
        return
    for place, match in enumerate(matches):
        if match != place:
            _, label_file = labels[place]
            warn(
                f"Scans are paired in the order given, so {label_file} gets {scans[place]}. "
                f"By its name it should get {scans[match]}."
            )
            return


def _paired_by_name(labels: LabelSources, pattern: str) -> list[str]:
    """Return the file that a pattern matches for each label image, in the labels' order."""
    files = _matching_files(pattern)
    if not files:
        raise InputError(f"--scans: no file matches {pattern}.")
    if len(files) != len(labels):
        raise InputError(
            f"There are {len(labels)} label images, but {pattern} matches "
            f"{counted(len(files), 'file')}: {listed(files)}. It must match one scan for each."
        )
    names = _label_names(labels)
    matches = match_by_name(names, files)
    if matches is None:
        raise InputError(
            f"The pairing of scans by name is ambiguous: the parts that vary in {listed(names, 4)} "
            f"do not match those in {listed(files, 4)} one to one. Check that each label image has "
            "its scan there. If so, give --scans once for each, in the same order."
        )
    return [files[match] for match in matches]


def _matching_files(pattern: str) -> list[str]:
    """Return the files that a pattern matches, sorted.

    Any folder in the pattern that exists is taken literally, even if its name has brackets.
    """
    path = Path(os.path.expanduser(pattern))  # noqa: PTH111 (never raises)
    existing_folder = next(filter(os.path.isdir, path.parents), Path())
    escaped = Path(glob.escape(str(existing_folder))) / path.relative_to(existing_folder)
    return sorted(glob.glob(str(escaped), recursive=True))  # noqa: PTH207 (may be absolute)


def _label_names(labels: LabelSources) -> list[str]:
    """Return the label images' paths, or the raters' names if any image is in memory."""
    if all(is_path(source) for _, source in labels):
        return [os.fspath(source) for _, source in labels]
    return [rater for rater, _ in labels]
