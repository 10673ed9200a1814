"""Tables of vote patterns, in the images' own label values, and how they become ratings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fusion.core.errors import InputError
from fusion.core.patterns import distinct, positions
from fusion.core.ratings import Ratings
from fusion.core.text import natural_key

UNKNOWN = np.iinfo(np.int64).min

# Gives the `rater_prior` that suits some ratings' raters and classes.
EarlierRaters = Callable[[Ratings], np.ndarray]


@dataclass(frozen=True, eq=False)
class VoteTable:
    """All that a categorical fuser needs of an image.

    Attributes:
        raters: Whose each column is, in name order.
        votes: (patterns, columns) Label values.
        counts: (patterns,) How many voxels have each pattern.
        known: (patterns,) The true label, or UNKNOWN.
        unlabelled: The value that stands for no vote.
        unrated: How many voxels have neither a vote nor a known label, and so no pattern.
        fixed: The labels of other voxels that have no pattern: known, or outside the mask.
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
        return [values[values != self.unlabelled] for values in map(distinct, self.votes.T)]

    def values(self) -> np.ndarray:
        """The labels in use, sorted."""
        return np.unique(np.concatenate([*self.used, self.known[self.known != UNKNOWN]]))


def to_ratings(tables: Sequence[VoteTable], earlier: EarlierRaters | None = None) -> Ratings:
    """One item for each row of each table, in order."""
    if not any(len(table.counts) for table in tables):
        raise InputError("No rater labelled any voxel. Check --mask and --unlabelled.")
    raters = sorted({name for table in tables for name in table.raters}, key=natural_key)
    number = {name: index for index, name in enumerate(raters)}
    values = np.unique(np.concatenate([table.values() for table in tables]))
    parts = []
    for table in tables:
        label = positions(table.votes, values)
        who = np.tile(np.array([number[name] for name in table.raters], np.int32), (len(label), 1))
        if table.unlabelled is None:
            parts.append((np.full(len(label), len(table.raters)), who.ravel(), label.ravel()))
        else:
            given = label >= 0
            parts.append((given.sum(axis=1), who[given], label[given]))
    sizes, rater, label = (np.concatenate(p) if p[1:] else p[0] for p in zip(*parts, strict=True))
    known = np.concatenate([table.known for table in tables])
    ratings = Ratings(
        raters=tuple(raters),
        classes=tuple(values.tolist()),
        starts=np.concatenate([[0], np.cumsum(sizes)]),
        rater=rater,
        label=label,
        counts=np.concatenate([table.counts for table in tables]),
        known=positions(known, values) if (known != UNKNOWN).any() else None,
        from_images=True,
    )
    return replace(ratings, rater_prior=earlier(ratings)) if earlier else ratings
