"""Reading several raters' label images as one observation."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import progress, warn
from fusion.core.ratings import BACKGROUND
from fusion.core.text import counted, listed, natural_key
from fusion.core.threads import in_threads
from fusion.files.names import image_ending
from fusion.files.reading import Reading, describe_source, is_instance_of, is_path, with_flags
from fusion.formats.images.access import load_image
from fusion.formats.images.alignment import check_same_subject, on_grid
from fusion.formats.images.common_grid import common_grid
from fusion.formats.images.label_names import matched_by_name
from fusion.formats.images.label_values import (
    relabelled,
    remap_table,
    stored_labels,
    unlabelled_value,
    whole_numbers,
)
from fusion.formats.images.legend import Legend, label_text, name_key
from fusion.formats.images.not_labels import refuse_classes
from fusion.formats.images.segmentations import mask_of, only_chosen
from fusion.formats.images.volume import Volume
from fusion.kinds.images.correspondence import (
    merging_flag,
    warn_of_lacking_names,
    warn_of_mismatched_labels,
)
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.spatial_priors import with_spatial_prior
from fusion.kinds.images.vote_tables import UNKNOWN

_ALL_BITS_SET = ({255}, {65535})


def load_labels(sources: Sequence[tuple[str, Any]], reading: Reading) -> list[Volume]:
    """Load (description, source) pairs as integer labels in one numbering. Earlier ones lead."""
    volumes = []
    for volume in in_threads(lambda pair: _stored(*pair, reading), sources):
        volumes.append(volume)
        progress("Reading", len(volumes), len(sources))
    if reading.flags.segment is not None and not (
        reading.internal.legends or any(v.legends for v in volumes)
    ):
        raise InputError(f"--segment: none of the inputs has a segment '{reading.flags.segment}'.")
    _warn_of_mixed_arrays(volumes)
    reading.internal.names_seen.update(
        legend.name for v in volumes for legend in v.legends.values()
    )
    return [relabelled(volume, reading) for volume in matched_by_name(volumes, reading)]


def _warn_of_mixed_arrays(volumes: Sequence[Volume]) -> None:
    arrays = [volume.name for volume in volumes if volume.name.lower().endswith(".npy")]
    others = [v.name for v in volumes if v.name not in arrays and image_ending(v.name)]
    if arrays and others:
        warn(
            f"{arrays[0]} is indexed x, y, z to match {others[0]}. An array that came from a "
            "picture or from SimpleITK has its axes the other way round: transpose it first."
        )


def _stored(description: str, source: Any, reading: Reading) -> Volume:
    volume = source if isinstance(source, Volume) else load_image(source, description, reading)
    return only_chosen(stored_labels(volume, reading), reading)


def unstack(source: Any, reading: Reading) -> list[tuple[str, Any]]:
    """(rater, volume) pairs along an image's last axis."""
    whole = load_image(source, describe_source(source), with_flags(reading, segment=None))
    if whole.segments is not None:
        return _segments_as_raters(whole, reading)
    if reading.flags.segment is not None:
        raise InputError(f"--segment: {whole.name} has volumes, and no segments to choose among.")
    shape = whole.data.shape
    if len(shape) < (4 if whole.grid.affine is not None else 2) or shape[-1] < 2:
        raise InputError(
            f"{whole.name} has shape {'×'.join(map(str, shape))}, but --stack needs raters along a "
            "fourth axis."
        )
    if len(shape) > 3:
        refuse_classes(whole.data, whole.name)
    grid = replace(whole.grid, shape=shape[:1] if whole.grid.on_surface else shape[:-1][:3])
    return [
        (
            str(n + 1),
            replace(
                whole, name=f"{whole.name}, volume {n + 1}", data=whole.data[..., n], grid=grid
            ),
        )
        for n in range(shape[-1])
    ]


def _segments_as_raters(whole: Volume, reading: Reading) -> list[tuple[str, Any]]:
    """All the segments, or those that --segment matches, as in 'GTV*'."""
    segments, pattern = whole.segments or [], reading.flags.segment or "*"
    chosen = [s for s in segments if fnmatchcase(name_key(s.legend.name), name_key(pattern))]
    if len(chosen) < 2:
        raise InputError(
            f"--stack needs a segment for each rater, but {whole.name} has "
            f"{counted(len(chosen), 'segment')} like '{pattern}', among "
            f"{listed(segment.legend.name for segment in segments)}."
        )
    # The result is what the raters have in common: their codes, if those are the same.
    shared = {
        key: {vars(s.legend)[key] for s in chosen} for key in ("color", "terminology", "role")
    }
    common = {key: values.pop() for key, values in shared.items() if len(values) == 1}
    legends = {1: Legend(reading.internal.legends.get(1, Legend("consensus")).name, **common)}
    names = [segment.legend.name for segment in chosen]
    return [
        (
            name if names.count(name) == 1 else f"{name}#{segment.value}",
            replace(mask_of(whole, [segment.value]), name=f"{whole.name}, {name}", legends=legends),
        )
        for name, segment in zip(names, chosen, strict=True)
    ]


def shown_legends(volumes: Sequence[Volume], reading: Reading) -> dict[int, Legend]:
    """Names and colours for the values as they are after --remap and --binarize."""
    palette = next((volume.palette for volume in volumes if volume.palette), {})
    legends = {
        **{value: Legend(str(value), color) for value, color in palette.items()},
        **reading.internal.legends,
    }
    if reading.flags.binarize:
        return {}
    changes = remap_table(reading)
    if reading.flags.label_names is not None:
        return legends  # those describe the result
    return {
        changes.get(v, v): legend
        for v, legend in sorted(legends.items(), key=lambda pair: pair[0] not in changes)
    }


def read_label_maps(sources: Sequence[tuple[str, Any]], reading: Reading) -> LabelMaps:
    """Read (rater, source) pairs onto the first one's grid."""
    flags, outside = reading.flags, unlabelled_value(reading) or BACKGROUND
    check_sources([source for _, source in sources], reading)
    # By name, so that the order of the files has no say in how named labels are numbered.
    order = sorted(range(len(sources)), key=lambda index: natural_key(sources[index][0]))
    wanted = [(f"Rater {sources[index][0]}", sources[index][1]) for index in order]
    if flags.known is not None:
        wanted.append(("The known image", flags.known))
    loaded = load_labels(wanted, reading)
    first, volumes = common_grid([loaded[place] for place in np.argsort(order)], reading)
    check_same_subject([first, loaded[-1]])
    pairs = list(zip((rater for rater, _ in sources), volumes, strict=True))
    if first.grid.affine is not None:
        for (_, source), volume in zip(sources, volumes, strict=True):
            if volume.grid.affine is None and is_path(source) and not volume.grid.on_surface:
                warn(
                    f"{volume.name} has no geometry, so it is matched to {first.name} pixel for "
                    "pixel."
                )
    known = None if flags.known is None else on_grid(loaded[-1], first, reading, outside)
    maps = LabelMaps.from_arrays(
        [(rater, on_grid(volume, first, reading, outside)) for rater, volume in pairs],
        first.grid,
        mask=None if flags.mask is None else read_mask(flags.mask, first, reading),
        known=known,
        unlabelled=unlabelled_value(reading),
    )
    maps = replace(maps, legends=shown_legends(loaded, reading))
    # Columns are in name order, and the sort that made them is stable.
    files = [volume.name for _, volume in sorted(pairs, key=lambda pair: natural_key(pair[0]))]
    used = [
        (name, set(values.tolist())) for name, values in zip(files, maps.votes.used, strict=True)
    ]
    if known is not None:
        truths = set(np.unique(maps.votes.known).tolist()) - {UNKNOWN}
        used.append((describe_source(flags.known), truths))
    if not check_label_sets(used, reading):
        warn_of_mismatched_labels(maps.votes, files, maps.legends)
        warn_of_lacking_names([pair for pair in pairs if pair[1].segments is not None], reading)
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
    return (
        maps
        if flags.spatial_prior is None
        else with_spatial_prior(maps, flags.spatial_prior, first, reading)
    )


def read_mask(source: Any, reference: Volume, reading: Reading) -> np.ndarray:
    volume = load_image(source, "The mask", with_flags(reading, segment=None, soft=None))
    check_same_subject([reference, volume])
    inside = on_grid(replace(volume, data=whole_numbers(volume)), reference, reading) != 0
    if not inside.any():
        raise InputError(f"{volume.name} is an empty mask. Mark the voxels to use as non-zero.")
    return inside.view(np.uint8)


def check_sources(sources: list[Any], reading: Reading) -> None:
    flags = reading.flags
    _refuse_ambiguous_axes([*sources, flags.mask, flags.known, flags.spatial_prior])
    _warn_of_twice_given(sources)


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
    folders, names = (
        {part(file) for file in files} for part in (lambda f: f.parent, lambda f: f.name)
    )
    if min(len(folders), len(names)) > 1 and len(files) == len(folders) * len(names):
        warn(
            f"All {len(files)} files are taken for raters of one image. If each folder is a rater, "
            "and each name an image, give the folders instead."
        )


def check_label_sets(used: list[tuple[str, set[int]]], reading: Reading) -> bool:
    """Catch raters who share no label, as with 0/1 against 0/255. Returns whether any do not."""
    groups: list[tuple[set[int], list[str]]] = []
    for name, values in used:
        reading.check_limit("labels", len(values), f"Labels in {name}", "Is it a scan?")
        if labels := values - {BACKGROUND}:
            linked = [group for group in groups if group[0] & labels]
            groups = [group for group in groups if not group[0] & labels]
            names = [name for _, members in linked for name in members]
            groups.append((labels.union(*(theirs for theirs, _ in linked)), [*names, name]))
    if len(groups) < 2:
        return False
    (odd, names), *others = sorted(groups, key=lambda group: len(group[1]))
    usual, peers = others[-1]
    low, high = sorted([min(odd), min(usual)])
    one, other = (
        listed(label_text(v, reading.internal.legends) for v in sorted(s)) for s in (odd, usual)
    )
    message = (
        f"{listed(names)} and {peers[0]} have no label in common: one uses {one} and the other "
        f"{other}. If these mean the same, add --binarize, or "
        f"{merging_flag([low, high], reading.internal.legends)}."
    )
    if not reading.flags.remap and any(labels in _ALL_BITS_SET for labels, _ in groups):
        raise InputError(message)
    if reading.flags.unlabelled is None:  # those who label different parts may share no label
        warn(message)
    return True
