"""Reading several raters' label images as one observation."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fusion.errors import InputError
from fusion.io.alignment import on_grid
from fusion.io.images import image_ending, is_instance_of, load_image
from fusion.io.label_values import as_labels, whole_numbers
from fusion.io.reading import Reading, describe_source, is_path
from fusion.io.volume import Volume
from fusion.notices import progress, warn
from fusion.observations.label_maps import BACKGROUND, LabelMaps
from fusion.observations.vote_tables import UNKNOWN
from fusion.text import counted, listed, natural_key
from fusion.threads import in_threads

IMAGE_FLAGS = ("mask", "unlabelled", "binarize", "remap")
_ALL_BITS_SET = ({255}, {65535})


def rater_names(sources: Sequence[Any]) -> list[str]:
    """File names less their endings, with folders where those clash. Others count from 1."""
    parts = [
        _path_parts(Path(source)) if is_path(source) else (str(number),)
        for number, source in enumerate(sources, 1)
    ]
    names = [part[-1] for part in parts]
    for depth in range(2, max(map(len, parts))):
        clashing = {
            name
            for name, places in Counter(n for n, _ in set(zip(names, parts, strict=True))).items()
            if places > 1
        }
        names = [
            "/".join(part[-depth:]) if name in clashing else name
            for name, part in zip(names, parts, strict=True)
        ]
    seen: Counter[str] = Counter()
    for index in sorted(
        range(len(names)), key=lambda i: str(sources[i]) if is_path(sources[i]) else ""
    ):
        seen[name := names[index]] += 1
        if seen[name] > 1:
            names[index] = f"{name}#{seen[name]}"
    return names


def _path_parts(path: Path) -> tuple[str, ...]:
    stem = path.name[: len(path.name) - len(image_ending(path))]
    return (*path.absolute().parent.parts, stem)


def read_label_maps(sources: Sequence[tuple[str, Any]], reading: Reading) -> LabelMaps:
    """Read (rater, source) pairs onto the first one's grid."""
    flags = reading.flags
    _refuse_ambiguous_axes([source for _, source in sources] + [flags.mask, flags.known])

    def load(pair: tuple[str, Any]) -> Volume:
        return as_labels(load_image(pair[1], f"Rater {pair[0]}", reading), reading)

    volumes = []
    for volume in in_threads(load, sources):
        volumes.append(volume)
        progress("Reading", len(volumes), len(sources))
    _warn_of_twice_given([source for _, source in sources])
    first = next((volume for volume in volumes if volume.grid.affine is not None), volumes[0])
    pairs = list(zip((rater for rater, _ in sources), volumes, strict=True))
    known = None
    if flags.known is not None:
        known = on_grid(
            as_labels(load_image(flags.known, "The known image", reading), reading), first
        )
    maps = LabelMaps.from_arrays(
        [(rater, on_grid(volume, first)) for rater, volume in pairs],
        first.grid,
        mask=None if flags.mask is None else read_mask(flags.mask, first, reading),
        known=known,
        unlabelled=reading.unlabelled_value(),
    )
    # Columns are in name order, and the sort that made them is stable.
    files = [volume.name for _, volume in sorted(pairs, key=lambda pair: natural_key(pair[0]))]
    used = [
        (name, set(values.tolist())) for name, values in zip(files, maps.votes.used, strict=True)
    ]
    if known is not None:
        truths = set(np.unique(maps.votes.known).tolist()) - {UNKNOWN}
        used.append((describe_source(flags.known), truths))
    check_label_sets(used, reading)
    if maps.votes.unrated:
        warn(
            f"Nobody labelled {counted(maps.votes.unrated, 'voxel')} of {first.name} and its "
            f"peers. They keep the value {maps.votes.unlabelled}, with confidence 0."
        )
    if maps.clipped:
        warn(
            f"Raters labelled {counted(maps.clipped, 'voxel')} outside the mask. "
            f"Everything outside it is background ({BACKGROUND}) in the result."
        )
    return maps


def read_mask(source: Any, reference: Volume, reading: Reading) -> np.ndarray:
    volume = load_image(source, "The mask", reading)
    inside = on_grid(Volume(volume.name, whole_numbers(volume), volume.grid), reference) != 0
    if not inside.any():
        raise InputError(f"{volume.name} is an empty mask. Mark the voxels to use as non-zero.")
    return inside.view(np.uint8)


def _refuse_ambiguous_axes(sources: Sequence[Any]) -> None:
    has_array = any(isinstance(source, np.ndarray | list) for source in sources)
    if has_array and any(is_instance_of(source, "SimpleITK", "Image") for source in sources):
        raise InputError(
            "Arrays and SimpleITK images cannot be mixed, since the array's axes could be x, y, z "
            "or z, y, x. Make the arrays SimpleITK images too."
        )


def _warn_of_twice_given(sources: Sequence[Any]) -> None:
    files = Counter(Path(source).resolve() for source in sources if is_path(source))
    for path, times in files.items():
        if times > 1:
            warn(f"{path} is given {times} times, so its labels count {times} times.")


def check_label_sets(used: list[tuple[str, set[int]]], reading: Reading) -> None:
    """Catch raters who numbered their labels differently, such as 0/1 against 0/255."""
    groups: list[tuple[set[int], list[str]]] = []
    for name, values in used:
        reading.check_limit("labels", len(values), f"Labels in {name}", "Is it a scan?")
        if labels := values - {BACKGROUND}:
            linked = [group for group in groups if group[0] & labels]
            groups = [group for group in groups if not group[0] & labels]
            names = [name for _, members in linked for name in members]
            groups.append((labels.union(*(theirs for theirs, _ in linked)), [*names, name]))
    if len(groups) < 2:
        return
    (odd, names), *others = sorted(groups, key=lambda group: len(group[1]))
    usual, peers = others[-1]
    low, high = sorted([min(odd), min(usual)])
    message = (
        f"{listed(names)} and {peers[0]} have no label in common: one uses {listed(sorted(odd))} "
        f"and the other {listed(sorted(usual))}. If these mean the same, add --binarize, or "
        f"--remap {high}={low}."
    )
    if not reading.flags.remap and any(labels in _ALL_BITS_SET for labels, _ in groups):
        raise InputError(message)
    if reading.flags.unlabelled is None:  # those who label different parts may share no label
        warn(message)
