"""Tables of vote patterns, in the images' own label values, and how they become ratings.

A pattern is the combination of labels that the raters gave one voxel. An image has far fewer
patterns than voxels, so methods work on the patterns, each weighted by its number of voxels.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fusion.core.errors import InputError
from fusion.core.patterns import distinct, positions
from fusion.core.ratings import Ratings
from fusion.core.text import natural_key

#: Stands for a true label that is not known. No image can hold this value as a label.
UNKNOWN = np.iinfo(np.int64).min

#: A function that gives the `rater_prior` for the raters and classes of some ratings.
EarlierRaters = Callable[[Ratings], np.ndarray]


@dataclass(frozen=True, eq=False)
class VoteTable:
    """An image's patterns of votes, which is all that a categorical method needs of it.

    Attributes:
        raters: The rater of each column, in name order. One who labelled twice has two columns.
        votes: (patterns, columns) Label values.
        counts: (patterns,) How many voxels have each pattern.
        known: (patterns,) The true label, or UNKNOWN.
        unlabelled: The value that stands for no vote.
        unrated: How many voxels have neither a vote nor a known label, and so no pattern.
        fixed: The labels of the other voxels that have no pattern. These are the voxels that are
            outside the mask, or that have a known label but no vote.
    """

    raters: tuple[str, ...]
    votes: np.ndarray
    counts: np.ndarray
    known: np.ndarray
    unlabelled: int | None = None
    unrated: int = 0
    fixed: tuple[int, ...] = ()

    @cached_property
    def used(self) -> list[np.ndarray]:
        """The labels that each column holds, sorted."""
        values_by_column = [distinct(column) for column in self.votes.T]
        return [values[values != self.unlabelled] for values in values_by_column]

    def values(self) -> np.ndarray:
        """Return the labels that the votes and the known labels use, sorted."""
        known_labels = self.known[self.known != UNKNOWN]
        return np.unique(np.concatenate([*self.used, known_labels]))


class _FlatVotes(NamedTuple):
    """A table's votes, listed pattern by pattern as `Ratings` holds them.

    Attributes:
        per_pattern: (patterns,) How many votes each pattern has.
        rater: (votes,) The index of each vote's rater.
        label: (votes,) The index of each vote's class.
    """

    per_pattern: np.ndarray
    rater: np.ndarray
    label: np.ndarray


def to_ratings(tables: Sequence[VoteTable], earlier: EarlierRaters | None = None) -> Ratings:
    """Make ratings that have one item for each pattern of each table, in order.

    Args:
        tables: One for each image. They need not have the same raters or labels.
        earlier: Supplies a prior for the raters, from an earlier run.
    """
    if not any(len(table.counts) for table in tables):
        raise InputError("No rater labelled any voxel. Check --mask and --unlabelled.")
    raters = sorted({name for table in tables for name in table.raters}, key=natural_key)
    rater_indices = {name: index for index, name in enumerate(raters)}
    classes = np.unique(np.concatenate([table.values() for table in tables]))

    parts = [_flat_votes(table, rater_indices, classes) for table in tables]
    votes_per_item = _joined([part.per_pattern for part in parts])
    known = np.concatenate([table.known for table in tables])
    ratings = Ratings(
        raters=tuple(raters),
        classes=tuple(classes.tolist()),
        starts=np.concatenate([[0], np.cumsum(votes_per_item)]),
        rater=_joined([part.rater for part in parts]),
        label=_joined([part.label for part in parts]),
        counts=np.concatenate([table.counts for table in tables]),
        known=positions(known, classes) if (known != UNKNOWN).any() else None,
        from_images=True,
    )
    if earlier:
        return replace(ratings, rater_prior=earlier(ratings))
    return ratings


def _flat_votes(table: VoteTable, rater_indices: dict[str, int], classes: np.ndarray) -> _FlatVotes:
    """List a table's votes by the indices of their raters and classes, without the unlabelled."""
    label = positions(table.votes, classes)
    column_raters = np.array([rater_indices[name] for name in table.raters], np.int32)
    rater = np.tile(column_raters, (len(label), 1))
    if table.unlabelled is None:
        return _FlatVotes(np.full(len(label), len(table.raters)), rater.ravel(), label.ravel())
    is_vote = label >= 0  # The unlabelled value is not among the classes, so its position is -1.
    return _FlatVotes(is_vote.sum(axis=1), rater[is_vote], label[is_vote])


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    """Concatenate arrays, but spare the copy if there is only one."""
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
