"""Fused labels, counted against each rater's labels and against the plain vote.

Both counts start from `fused`, a sparse (items, classes) array that says how many of each item's
occurrences got each label.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion.core.ratings import Label, Ratings
from fusion.core.sparse_confusion import MANY_CLASSES, SparseConfusion

# Pooling adds up this many images at a time, so that memory does not grow with the study.
_POOLED_AT_ONCE = 100


@dataclass(frozen=True)
class VoteGap:
    """How far a result differs from the plain vote.

    Attributes:
        differ: How many items or voxels have another label than `vote` gives them.
        overruled: How many of those had a vote that was not tied.
    """

    differ: int
    overruled: int

    @classmethod
    def of(cls, ratings: Ratings, fused: Any) -> VoteGap:
        """Compare the fused labels with the vote of these ratings."""
        from fusion import em

        voted, _, is_tied = em.decide(em.vote_shares(ratings))
        entries = fused.tocoo()
        differing = entries.data * (entries.col != voted[entries.row])
        overruled = differing[~is_tied[entries.row]]
        return cls(int(differing.sum()), int(overruled.sum()))

    def record(self) -> dict[str, int]:
        """Return the two counts under their keys in the sidecar."""
        return {"differ_from_vote": self.differ, "vote_overruled": self.overruled}

    def sentence(self, noun: str) -> str:
        """Describe the gap in a sentence. `noun` is what is counted, such as "voxel"."""
        if self.differ == 0:
            return f"Every {noun} has the label of the plain vote."
        ties = self.differ - self.overruled
        if self.differ == 1:
            difference = f"1 {noun} differs from the plain vote"
            tied_ones = "it"
        else:
            difference = f"{self.differ:,} {noun}s differ from the plain vote"
            tied_ones = f"{ties:,} of them"
        if ties:
            return f"{difference}, which was tied on {tied_ones}."
        return f"{difference}."


@dataclass(frozen=True, eq=False)
class Overlaps:
    """The raters' labels counted against the result's.

    It is small enough to keep for each image of a study.

    Attributes:
        raters: The raters' names.
        classes: The label values.
        cells: (cells, 4) Each row has a rater, a fused class, the class that the rater gave, and
            the number of voxels or ratings with that combination.
        volumes: (classes,) The result's volume of each class, in voxels.
    """

    raters: tuple[str, ...]
    classes: tuple[Label, ...]
    cells: np.ndarray
    volumes: np.ndarray

    @classmethod
    def of(cls, ratings: Ratings, fused: Any, volumes: np.ndarray) -> Overlaps:
        """Count the ratings against the fused labels. Raters who gave no label are left out."""
        from fusion.em import answer_matrix

        # The table has a row for each fused class, and a column for each rater and observed class.
        table = (fused.T.tocsr() @ answer_matrix(ratings)).tocoo()
        rater, observed = np.divmod(table.col, len(ratings.classes))
        active_raters, rater = np.unique(rater, return_inverse=True)
        names = tuple(ratings.raters[index] for index in active_raters)
        cells = np.column_stack([rater, table.row, observed, table.data]).astype(np.int64)
        return cls(names, ratings.classes, cells, volumes)

    @classmethod
    def pooled(cls, parts: Iterable[Overlaps], ratings: Ratings) -> Overlaps:
        """Add up several images' overlaps, over the raters and classes of `ratings`."""
        rater_number = {name: number for number, name in enumerate(ratings.raters)}
        class_number = {label: number for number, label in enumerate(ratings.classes)}
        n_raters, n_classes = len(ratings.raters), len(ratings.classes)
        shape = (n_raters, n_classes, n_classes)
        volumes = np.zeros(n_classes, np.int64)
        pending_keys = [np.zeros(0, int)]
        pending_voxels = [np.zeros(0)]

        def add_up_pending() -> SparseConfusion:
            keys, voxels = np.concatenate(pending_keys), np.concatenate(pending_voxels)
            return SparseConfusion.summed(n_raters, n_classes, keys, voxels)

        for part in parts:
            pooled_rater = np.array([rater_number[name] for name in part.raters])
            pooled_class = np.array([class_number[label] for label in part.classes])
            rater, fused, observed, voxels = part.cells.T
            pooled_cells = (pooled_rater[rater], pooled_class[fused], pooled_class[observed])
            pending_keys.append(np.ravel_multi_index(pooled_cells, shape))
            pending_voxels.append(voxels)
            volumes[pooled_class] += part.volumes
            if len(pending_keys) > _POOLED_AT_ONCE:
                subtotal = add_up_pending()
                pending_keys = [subtotal.keys]
                pending_voxels = [subtotal.values]

        total = add_up_pending()
        cells = np.column_stack([*np.unravel_index(total.keys, shape), total.values])
        occupied_cells = cells[total.values > 0].astype(np.int64)
        return cls(ratings.raters, ratings.classes, occupied_cells, volumes)

    def counts(self) -> Any:
        """Return the (raters, fused, observed) counts. With many classes they are sparse."""
        n_raters, n_classes = len(self.raters), len(self.classes)
        rater, fused, observed, voxels = self.cells.T
        keys = (rater * n_classes + fused) * n_classes + observed
        counts = SparseConfusion.summed(n_raters, n_classes, keys, voxels)
        return counts if n_classes > MANY_CLASSES else counts.to_dense()

    def sizes(self) -> np.ndarray:
        """Return each class's volumes among the voxels that each rater labelled.

        Returns:
            A (3, raters, classes) array: the rater's volumes, the result's, and their intersection.
        """
        rater, fused, observed, voxels = self.cells.T
        sizes = np.zeros((3, len(self.raters), len(self.classes)))
        rater_volumes, fused_volumes, intersections = sizes
        np.add.at(rater_volumes, (rater, observed), voxels)
        np.add.at(fused_volumes, (rater, fused), voxels)
        np.add.at(intersections, (rater, observed), voxels * (fused == observed))
        return sizes

    def dice(self) -> np.ndarray:
        """Return the (raters, classes) Dice coefficients, with NaN where neither has the class."""
        rater_volumes, fused_volumes, intersections = self.sizes()
        totals = rater_volumes + fused_volumes
        return 2 * intersections / np.where(totals > 0, totals, np.nan)
