"""Notice raters who drew the same things under different labels."""

import shlex
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fusion.core.notices import warn
from fusion.core.ratings import BACKGROUND
from fusion.core.text import listed
from fusion.files.reading import Reading
from fusion.formats.images.legend import Legend, label_text, name_key, renamed
from fusion.formats.images.volume import Volume
from fusion.kinds.images.vote_tables import VoteTable

# To keep the search quick, rare patterns are sampled down to about this many.
_MOST_PATTERNS = 20_000
# For the same reason, only this many raters are compared.
_MOST_RATERS = 30
# Two labels that overlap in fewer voxels than this may do so by chance.
_FEWEST_VOXELS = 10
# Two labels that no rater uses both of are one thing if this share of each overlaps the other.
_SAME_THING = 0.2
# One rater has renumbered another's label if this share of each label overlaps the other.
_RENUMBERED = 0.7
# It takes this many renumbered labels to suggest that they number objects, and not classes.
_MANY_OBJECTS = 5
# A file without background is suspect only if the others leave more voxels than this blank.
_MANY_VOXELS = 100


class _Coincidence(NamedTuple):
    """Two raters' different labels, which cover much the same voxels.

    Attributes:
        columns: The raters' columns in the table of votes.
        labels: The label that each of them used.
        share: The overlap, as a share of the larger of the two labels.
    """

    columns: tuple[int, int]
    labels: tuple[int, int]
    share: float


def merging_flag(values: Sequence[int], legends: dict[int, Legend]) -> str:
    """Write the flag that merges labels into the first of them: by name, if they all have one."""
    kept, *merged = values
    if all(value in legends and legends[value].name != str(value) for value in values):
        pairs = ",".join(f"{legends[value].name}={legends[kept].name}" for value in merged)
        return f"--rename {shlex.quote(pairs)}"
    return "--remap " + ",".join(f"{value}={kept}" for value in merged)


def warn_of_lacking_names(rater_volumes: Sequence[tuple[str, Volume]], reading: Reading) -> None:
    """Warn of structures that only some of the raters have, perhaps under another name.

    Only files of segments are compared, since they list just the structures that were drawn.
    """
    if reading.flags.binarize or reading.flags.remap:
        return
    files = [(rater, volume) for rater, volume in rater_volumes if volume.segments is not None]

    # Names are matched by their keys, which ignore case and spacing.
    spellings: dict[str, str] = {}
    raters_by_key: dict[str, list[str]] = {}
    for rater, volume in files:
        names = [renamed(legend, reading.flags.rename).name for legend in volume.legends.values()]
        names_by_key = {name_key(name): name for name in names}
        for key, name in names_by_key.items():
            spellings.setdefault(key, name)
            raters_by_key.setdefault(key, []).append(rater)

    rare_structures = [
        f"{spellings[key]} ({listed(raters)})"
        for key, raters in raters_by_key.items()
        if len(raters) < len(files)
    ]
    if rare_structures:
        warn(
            "Only some raters have these structures, and the others count as votes against: "
            f"{listed(rare_structures, 10)}. If some are one structure, add --rename OLD=NEW."
        )


def warn_of_mismatched_labels(
    votes: VoteTable, files: Sequence[str], legends: dict[int, Legend]
) -> None:
    """Warn of labels that seem to be numbered differently in different files.

    Args:
        votes: The raters' patterns.
        files: The name of the file of each of its columns.
        legends: The labels' names.
    """
    labels_by_column = [set(labels.tolist()) - {BACKGROUND} for labels in votes.used]
    if len(set().union(*labels_by_column)) < 2:
        return
    _warn_of_missing_background(votes, files)

    synonyms: list[set[int]] = []
    renumberings: dict[tuple[int, int], list[tuple[int, int]]] = {}
    for coincidence in _coincidences(votes):
        both_labels = set(coincidence.labels)
        someone_uses_both = any(both_labels <= labels for labels in labels_by_column)
        if not someone_uses_both:
            synonyms = _with_group(synonyms, both_labels)
        elif coincidence.share >= _RENUMBERED:
            renumberings.setdefault(coincidence.columns, []).append(coincidence.labels)

    for group in synonyms:
        _warn_of_synonyms(sorted(group), legends)
    if renumberings:
        # Only the two raters who differ on the most labels are named.
        one, other = max(renumberings, key=lambda columns: len(renumberings[columns]))
        changes = renumberings[one, other]
        are_most_changed = len(changes) >= max(_MANY_OBJECTS, len(labels_by_column[one]) / 2)
        _warn_of_renumbering(files[one], files[other], changes, are_most_changed, legends)


def _with_group(groups: list[set[int]], labels: set[int]) -> list[set[int]]:
    """Add a group of labels, and merge into it every group that shares a label with it."""
    linked = [group for group in groups if group & labels]
    separate = [group for group in groups if not group & labels]
    return [*separate, labels.union(*linked)]


def _warn_of_missing_background(votes: VoteTable, files: Sequence[str]) -> None:
    """Warn of files that have no background, where all the others have it on most voxels."""
    if votes.unlabelled is not None:
        return
    filled_files = [
        file for file, labels in zip(files, votes.used, strict=True) if BACKGROUND not in labels
    ]
    other_count = len(files) - len(filled_files)
    if not filled_files or not other_count:
        return
    is_blank_in_others = (votes.votes == BACKGROUND).sum(axis=1) == other_count
    blank_voxels = votes.counts @ is_blank_in_others
    if blank_voxels > max(votes.counts.sum() / 2, _MANY_VOXELS):
        warn(
            f"{listed(filled_files)} has no background (0), though most of the others' voxels are. "
            "Its labels may be numbered from 1. If so, renumber it."
        )


def _warn_of_synonyms(labels: list[int], legends: dict[int, Legend]) -> None:
    warn(
        f"The labels {listed(label_text(label, legends) for label in labels)} cover the same "
        "place, and no rater uses more than one of them. If they mean the same, add "
        f"{merging_flag(labels, legends)}."
    )


def _warn_of_renumbering(
    one_file: str,
    other_file: str,
    changes: list[tuple[int, int]],
    are_most_changed: bool,
    legends: dict[int, Legend],
) -> None:
    """Warn if two files number most of their labels differently, or have two of them swapped."""
    examples = [f"{label_text(a, legends)} is {label_text(b, legends)}" for a, b in changes]
    finding = (
        f"{one_file} and {other_file} agree on the foreground but not on its values: "
        f"{listed(examples, 3)}."
    )
    if are_most_changed:
        warn(
            f"{finding} If these number separate objects, add --binarize; fused as they are, they "
            "mean nothing. If they are classes, renumber the files alike."
        )
    elif any((b, a) in changes for a, b in changes):
        warn(f"{finding} They seem to be swapped, as left and right may be. Renumber one file.")


def _coincidences(votes: VoteTable) -> Iterator[_Coincidence]:
    """Find pairs of different foreground labels that two raters drew in much the same place."""
    step = 1 + len(votes.counts) // _MOST_PATTERNS
    table, weights = _sampled_patterns(votes, step)
    values = np.unique(np.concatenate([*votes.used, [BACKGROUND, votes.unlabelled or 0]]))
    is_foreground = (values != BACKGROUND) & (values != votes.unlabelled)
    codes = np.searchsorted(values, table.T)  # (columns, patterns) Each vote's index in `values`.
    sizes = [np.bincount(column, weights, len(values)) for column in codes]

    for one, other in _linking_pairs(len(codes)):
        # Count the voxels in each off-diagonal cell of the two raters' contingency table.
        differing = np.flatnonzero(codes[one] != codes[other])
        cell_keys = codes[one, differing] * len(values) + codes[other, differing]
        cells, cell_of_pattern = np.unique(cell_keys, return_inverse=True)
        overlaps = np.bincount(cell_of_pattern, weights[differing])
        one_codes, other_codes = np.divmod(cells, len(values))

        shares = np.minimum(overlaps / sizes[one][one_codes], overlaps / sizes[other][other_codes])
        is_large = (overlaps >= _FEWEST_VOXELS * step) & (shares >= _SAME_THING)
        is_between_labels = is_foreground[one_codes] & is_foreground[other_codes]
        for cell in np.flatnonzero(is_large & is_between_labels):
            labels = int(values[one_codes[cell]]), int(values[other_codes[cell]])
            yield _Coincidence((one, other), labels, shares[cell])


def _sampled_patterns(votes: VoteTable, step: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a (patterns, columns) sample of the votes, and the voxels that each row stands for.

    The common patterns hold most of the voxels, so they are all kept. Of the others, one in every
    `step` is kept, and it counts `step` times.
    """
    is_common = votes.counts > step
    weights = np.where(is_common, votes.counts, votes.counts * step)
    rows = np.flatnonzero(is_common | (np.arange(len(weights)) % step == 0))
    return votes.votes[rows, :_MOST_RATERS], weights[rows]


def _linking_pairs(columns: int) -> Iterator[tuple[int, int]]:
    """Pair each column with the first and with the one before it, which links them all."""
    for column in range(1, columns):
        yield column, 0
        if column > 1:
            yield column, column - 1
