"""Noticing raters who drew the same things under different labels."""

import shlex
from collections.abc import Iterator, Sequence

import numpy as np

from fusion.core.notices import warn
from fusion.core.ratings import BACKGROUND
from fusion.core.text import listed
from fusion.files.reading import Reading
from fusion.formats.images.legend import Legend, label_text, name_key, renamed
from fusion.formats.images.volume import Volume
from fusion.kinds.images.vote_tables import VoteTable

_MOST_PATTERNS, _MOST_RATERS, _FEWEST_VOXELS = 20_000, 30, 10
# Labels that no rater uses both of are one thing if this share of each is the other.
_SAME_THING = 0.2
# A rater has renumbered a label if this share of it, each way, is one other label of a peer's.
_RENUMBERED = 0.7
_MANY_OBJECTS, _MANY_VOXELS = 5, 100


def merging_flag(values: Sequence[int], legends: dict[int, Legend]) -> str:
    """The flag that makes the other labels the first."""
    kept, *rest = values
    if all(value in legends and legends[value].name != str(value) for value in values):
        pairs = ",".join(f"{legends[value].name}={legends[kept].name}" for value in rest)
        return f"--rename {shlex.quote(pairs)}"
    return "--remap " + ",".join(f"{value}={kept}" for value in rest)


def warn_of_lacking_names(files: Sequence[tuple[str, Volume]], reading: Reading) -> None:
    """Of (rater, file) pairs, where each file lists just the structures that were drawn in it."""
    owners: dict[str, tuple[str, list[str]]] = {}
    for rater, volume in files:
        names = (renamed(legend, reading.flags.rename).name for legend in volume.legends.values())
        for key, name in {name_key(name): name for name in names}.items():
            owners.setdefault(key, (name, []))[1].append(rater)
    rare = [f"{name} ({listed(who)})" for name, who in owners.values() if len(who) < len(files)]
    if rare and not (reading.flags.binarize or reading.flags.remap):
        warn(
            "Only some raters have these structures, and the others count as votes against: "
            f"{listed(rare, 10)}. If some are one structure, add --rename OLD=NEW."
        )


def warn_of_mismatched_labels(
    votes: VoteTable, files: Sequence[str], legends: dict[int, Legend]
) -> None:
    used = [set(values.tolist()) - {BACKGROUND} for values in votes.used]
    if len(set().union(*used)) < 2:
        return
    filled = [file for file, own in zip(files, votes.used, strict=True) if BACKGROUND not in own]
    if filled and votes.unlabelled is None:
        blank = votes.counts @ ((votes.votes == BACKGROUND).sum(axis=1) == len(files) - len(filled))
        if len(filled) < len(files) and blank > max(votes.counts.sum() / 2, _MANY_VOXELS):
            warn(
                f"{listed(filled)} has no background (0), though most of the others' voxels are. "
                "Its labels may be numbered from 1. If so, renumber it."
            )
    twins: list[set[int]] = []
    renumbered: dict[tuple[int, int], list[tuple[int, int]]] = {}
    for pair, (a, b, of_a, of_b) in _coinciding(votes):
        if not any(a in own and b in own for own in used):
            joined = [group for group in twins if group & {a, b}]
            twins = [group for group in twins if group not in joined] + [{a, b}.union(*joined)]
        elif min(of_a, of_b) >= _RENUMBERED:
            renumbered.setdefault(pair, []).append((a, b))
    for group in map(sorted, twins):
        warn(
            f"The labels {listed(label_text(value, legends) for value in group)} cover the same "
            f"place, and no rater uses more than one of them. If they mean the same, add "
            f"{merging_flag(group, legends)}."
        )
    if renumbered:
        (one, other), changes = max(renumbered.items(), key=lambda entry: len(entry[1]))
        is_most = len(changes) >= max(_MANY_OBJECTS, len(used[one]) / 2)
        _warn_of_renumbering(files[one], files[other], changes, is_most, legends)


def _warn_of_renumbering(
    one: str, other: str, changes: list[tuple[int, int]], is_most: bool, legends: dict[int, Legend]
) -> None:
    pairs = listed((f"{label_text(a, legends)} is {label_text(b, legends)}" for a, b in changes), 3)
    seen = f"{one} and {other} agree on the foreground but not on its values: {pairs}."
    if is_most:
        warn(
            f"{seen} If these number separate objects, add --binarize; fused as they are, they "
            "mean nothing. If they are classes, renumber the files alike."
        )
    elif any((b, a) in changes for a, b in changes):
        warn(f"{seen} They seem to be swapped, as left and right may be. Renumber one file.")


def _coinciding(
    votes: VoteTable,
) -> Iterator[tuple[tuple[int, int], tuple[int, int, float, float]]]:
    """For pairs of raters: two different labels that overlap, and the share of each that does."""
    step = 1 + len(votes.counts) // _MOST_PATTERNS
    # The commonest patterns hold most voxels, so those are all kept.
    is_common = votes.counts > step
    weights = np.where(is_common, votes.counts, votes.counts * step)
    rows = np.flatnonzero(is_common | (np.arange(len(weights)) % step == 0))
    table, weights = votes.votes[rows, :_MOST_RATERS], weights[rows]
    values = np.unique(np.concatenate([*votes.used, [BACKGROUND, votes.unlabelled or 0]]))
    is_label = (values != BACKGROUND) & (values != votes.unlabelled)
    codes = np.searchsorted(values, table.T)
    sizes = [np.bincount(own, weights, len(values)) for own in codes]
    for one in range(len(codes)):
        for other in sorted({0, one - 1} - {one, -1}):  # enough to link them all
            differ = np.flatnonzero(codes[one] != codes[other])
            cells, cell = np.unique(
                codes[one, differ] * len(values) + codes[other, differ], return_inverse=True
            )
            both, (a, b) = np.bincount(cell, weights[differ]), np.divmod(cells, len(values))
            of_a, of_b = both / sizes[one][a], both / sizes[other][b]
            is_large = (both >= _FEWEST_VOXELS * step) & (np.minimum(of_a, of_b) >= _SAME_THING)
            for n in np.flatnonzero(is_large & is_label[a] & is_label[b]):
                yield (one, other), (int(values[a[n]]), int(values[b[n]]), of_a[n], of_b[n])
