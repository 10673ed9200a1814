"""Read several raters' label images as one observation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import progress, warn
from fusion.core.ratings import BACKGROUND
from fusion.core.text import counted, listed, natural_key
from fusion.core.threads import in_threads
from fusion.files.names import image_ending
from fusion.files.reading import Reading, describe_source, is_path, with_flags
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
from fusion.formats.images.legend import Legend, label_text
from fusion.formats.images.segmentations import only_chosen
from fusion.formats.images.volume import Volume
from fusion.kinds.images.label_mismatches import (
    merging_flag,
    warn_of_lacking_names,
    warn_of_mismatched_labels,
)
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.source_checks import check_sources
from fusion.kinds.images.spatial_priors import with_spatial_prior
from fusion.kinds.images.vote_tables import UNKNOWN

# These are the labels of a mask that was saved with all of its 8 or 16 bits set.
_FULL_SCALE_MASKS = ({255}, {65535})


def read_label_maps(sources: Sequence[tuple[str, Any]], reading: Reading) -> LabelMaps:
    """Read (rater, source) pairs onto one grid, which is usually the first one's."""
    flags = reading.flags
    unlabelled = unlabelled_value(reading)
    check_sources([source for _, source in sources], reading)

    # They are loaded in name order, so that the order of the files has no say in how named labels
    # are numbered. The image of known labels comes last.
    name_order = sorted(range(len(sources)), key=lambda index: natural_key(sources[index][0]))
    described = [(f"Rater {sources[index][0]}", sources[index][1]) for index in name_order]
    if flags.known is not None:
        described.append(("The known image", flags.known))
    loaded = load_labels(described, reading)

    in_given_order = [loaded[place] for place in np.argsort(name_order)]
    reference, volumes = common_grid(in_given_order, reading)
    check_same_subject([reference, loaded[-1]])
    _warn_of_missing_geometry([source for _, source in sources], volumes, reference)

    def placed(volume: Volume) -> np.ndarray:
        return on_grid(volume, reference, reading, outside=unlabelled or BACKGROUND)

    rater_volumes = [(rater, volume) for (rater, _), volume in zip(sources, volumes, strict=True)]
    known = None if flags.known is None else placed(loaded[-1])
    maps = LabelMaps.from_arrays(
        [(rater, placed(volume)) for rater, volume in rater_volumes],
        reference.grid,
        mask=None if flags.mask is None else read_mask(flags.mask, reference, reading),
        known=known,
        unlabelled=unlabelled,
    )
    maps = replace(maps, legends=shown_legends(loaded, reading))

    _check_labels_correspond(maps, rater_volumes, reading)
    _warn_of_unfused_voxels(maps, reference.name)
    if flags.spatial_prior is not None:
        return with_spatial_prior(maps, flags.spatial_prior, reference, reading)
    return maps


def load_labels(sources: Sequence[tuple[str, Any]], reading: Reading) -> list[Volume]:
    """Load (description, source) pairs as integer labels, all in one numbering.

    Named labels are matched by name, and earlier sources have the first say in their numbers.
    """

    def load(described: tuple[str, Any]) -> Volume:
        description, source = described
        volume = source if isinstance(source, Volume) else load_image(source, description, reading)
        return only_chosen(stored_labels(volume, reading), reading)

    volumes = []
    for volume in in_threads(load, sources):
        volumes.append(volume)
        progress("Reading", len(volumes), len(sources))

    has_names = bool(reading.internal.legends) or any(volume.legends for volume in volumes)
    if reading.flags.segment is not None and not has_names:
        raise InputError(f"--segment: none of the inputs has a segment '{reading.flags.segment}'.")
    _warn_of_mixed_arrays(volumes)
    for volume in volumes:
        reading.internal.names_seen.update(legend.name for legend in volume.legends.values())
    return [relabelled(volume, reading) for volume in matched_by_name(volumes, reading)]


def read_mask(source: Any, reference: Volume, reading: Reading) -> np.ndarray:
    """Read a mask onto the reference's grid, as 1 inside and 0 outside."""
    volume = load_image(source, "The mask", with_flags(reading, segment=None, soft=None))
    check_same_subject([reference, volume])
    is_inside = on_grid(replace(volume, data=whole_numbers(volume)), reference, reading) != 0
    if not is_inside.any():
        raise InputError(f"{volume.name} is an empty mask. Mark the voxels to use as non-zero.")
    return is_inside.view(np.uint8)


def shown_legends(volumes: Sequence[Volume], reading: Reading) -> dict[int, Legend]:
    """Return the labels' names and colours, by their values after --remap and --binarize."""
    if reading.flags.binarize:
        return {}
    palette = next((volume.palette for volume in volumes if volume.palette), {})
    legends = {value: Legend(str(value), color) for value, color in palette.items()}
    legends.update(reading.internal.legends)
    changes = remap_table(reading)
    if reading.flags.label_names is not None:
        return legends  # These names describe the result, so they are already the final ones.

    # Where a label is merged into one that keeps its value, the legend of the latter prevails.
    moved = {changes[value]: legend for value, legend in legends.items() if value in changes}
    unmoved = {value: legend for value, legend in legends.items() if value not in changes}
    return moved | unmoved


def _warn_of_mixed_arrays(volumes: Sequence[Volume]) -> None:
    """Warn if .npy files are mixed with other image files, since their axes may be reversed."""
    names = [volume.name for volume in volumes]
    arrays = [name for name in names if name.lower().endswith(".npy")]
    others = [name for name in names if name not in arrays and image_ending(name)]
    if arrays and others:
        warn(
            f"{arrays[0]} is indexed x, y, z to match {others[0]}. An array that came from a "
            "picture or from SimpleITK has its axes the other way round: transpose it first."
        )


def _warn_of_missing_geometry(
    sources: Sequence[Any], volumes: Sequence[Volume], reference: Volume
) -> None:
    """Warn of each file that has no geometry, if the reference has."""
    if reference.grid.affine is None:
        return
    for source, volume in zip(sources, volumes, strict=True):
        if volume.grid.affine is None and is_path(source) and not volume.grid.on_surface:
            warn(
                f"{volume.name} has no geometry, so it is matched to {reference.name} pixel for "
                "pixel."
            )


def _warn_of_unfused_voxels(maps: LabelMaps, reference_name: str) -> None:
    """Warn of voxels that nobody labelled, and of labels that the mask cut off."""
    if maps.votes.unrated:
        warn(
            f"Nobody labelled {counted(maps.votes.unrated, 'voxel')} of {reference_name} and its "
            f"peers. They keep the value {maps.votes.unlabelled}, with confidence 0."
        )
    if maps.clipped:
        warn(
            f"Raters labelled {counted(maps.clipped, 'voxel')} outside the mask. "
            f"Everything outside it is background ({BACKGROUND}) in the result."
        )


def _check_labels_correspond(
    maps: LabelMaps, rater_volumes: Sequence[tuple[str, Volume]], reading: Reading
) -> None:
    """Check that the raters, and any known labels, mean the same by the same values."""
    # This is the same stable sort that put the columns of the votes in order.
    in_column_order = sorted(rater_volumes, key=lambda pair: natural_key(pair[0]))
    files = [volume.name for _, volume in in_column_order]
    labels_by_file = [
        (file, set(labels.tolist())) for file, labels in zip(files, maps.votes.used, strict=True)
    ]
    if reading.flags.known is not None:
        known_labels = set(np.unique(maps.votes.known).tolist()) - {UNKNOWN}
        labels_by_file.append((describe_source(reading.flags.known), known_labels))

    some_share_no_label = check_label_sets(labels_by_file, reading)
    if not some_share_no_label:
        warn_of_mismatched_labels(maps.votes, files, maps.legends)
        warn_of_lacking_names(rater_volumes, reading)


class _LinkedFiles(NamedTuple):
    """Files that are linked by shared labels, and all the labels that they use."""

    labels: set[int]
    files: list[str]


def check_label_sets(used: list[tuple[str, set[int]]], reading: Reading) -> bool:
    """Catch files that share no label, as when one mask is 0 and 1 and another is 0 and 255.

    That case is an error. Any other is a warning.

    Args:
        used: The name of each file, and the labels that it holds.
        reading: The flags and the labels' names.

    Returns:
        Whether some files share no label with the rest.
    """
    for file, labels in used:
        reading.check_limit("labels", len(labels), f"Labels in {file}", "Is it a scan?")
    groups = _linked_by_labels(used)
    if len(groups) < 2:
        return False

    message = _no_shared_label_message(groups, reading.internal.legends)
    has_full_scale_mask = any(group.labels in _FULL_SCALE_MASKS for group in groups)
    if has_full_scale_mask and not reading.flags.remap:
        raise InputError(message)
    if reading.flags.unlabelled is None:  # Raters who label different parts may share no label.
        warn(message)
    return True


def _linked_by_labels(used: list[tuple[str, set[int]]]) -> list[_LinkedFiles]:
    """Group the files so that no two groups share a foreground label. Empty files are in none."""
    groups: list[_LinkedFiles] = []
    for file, labels in used:
        foreground = labels - {BACKGROUND}
        if not foreground:
            continue
        linked = [group for group in groups if group.labels & foreground]
        groups = [group for group in groups if not group.labels & foreground]
        all_labels = foreground.union(*(group.labels for group in linked))
        linked_files = [name for group in linked for name in group.files]
        groups.append(_LinkedFiles(all_labels, [*linked_files, file]))
    return groups


def _no_shared_label_message(groups: list[_LinkedFiles], legends: dict[int, Legend]) -> str:
    """Contrast the smallest group of files with the largest, and say how to merge their labels."""
    by_size = sorted(groups, key=lambda group: len(group.files))
    odd, usual = by_size[0], by_size[-1]
    odd_labels = listed(label_text(label, legends) for label in sorted(odd.labels))
    usual_labels = listed(label_text(label, legends) for label in sorted(usual.labels))
    flag = merging_flag(sorted([min(odd.labels), min(usual.labels)]), legends)
    return (
        f"{listed(odd.files)} and {usual.files[0]} have no label in common: one uses {odd_labels} "
        f"and the other {usual_labels}. If these mean the same, add --binarize, or {flag}."
    )
