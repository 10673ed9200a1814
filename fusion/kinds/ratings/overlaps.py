"""Fused labels counted against the raters', and against their plain vote."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion.core.ratings import Label, Ratings
from fusion.core.sparse_confusion import MANY_CLASSES, SparseConfusion

_POOLED_AT_ONCE = 100  # images, so that memory does not grow with the study


@dataclass(frozen=True)
class VoteGap:
    """Attributes:
    differ: How many items or voxels have another label than `vote` gives them.
    overruled: Those of them where the vote was not tied.
    """

    differ: int
    overruled: int

    @classmethod
    def of(cls, ratings: Ratings, fused: Any) -> VoteGap:
        """`fused` is (items, classes): how many of each item's occurrences have each label."""
        from fusion import em

        voted, _, tied = em.decide(em.vote_shares(ratings))
        cells = fused.tocoo()
        differ = cells.data * (cells.col != voted[cells.row])
        return cls(int(differ.sum()), int(differ[~tied[cells.row]].sum()))

    def record(self) -> dict[str, int]:
        return {"differ_from_vote": self.differ, "vote_overruled": self.overruled}

    def sentence(self, noun: str) -> str:
        if not self.differ:
            return f"Every {noun} has the label of the plain vote."
        subject = f"1 {noun} differs" if self.differ == 1 else f"{self.differ:,} {noun}s differ"
        ties = self.differ - self.overruled
        tied = f", which was tied on {'it' if self.differ == 1 else f'{ties:,} of them'}"
        return f"{subject} from the plain vote{tied if ties else ''}."


@dataclass(frozen=True, eq=False)
class Overlaps:
    """The raters' labels against the result's. It is small enough to keep for each study image.

    Attributes:
        cells: (cells, 4) A rater, the fused class, the class said, and how many voxels have those.
        volumes: (classes,) The result's, in voxels.
    """

    raters: tuple[str, ...]
    classes: tuple[Label, ...]
    cells: np.ndarray
    volumes: np.ndarray

    @classmethod
    def of(cls, ratings: Ratings, fused: Any, volumes: np.ndarray) -> Overlaps:
        from fusion.em import answer_matrix

        table = (fused.T.tocsr() @ answer_matrix(ratings)).tocoo()
        rater, said = np.divmod(table.col, len(ratings.classes))
        present, rater = np.unique(rater, return_inverse=True)
        cells = np.column_stack([rater, table.row, said, table.data]).astype(np.int64)
        return cls(tuple(ratings.raters[r] for r in present), ratings.classes, cells, volumes)

    @classmethod
    def pooled(cls, parts: Iterable[Overlaps], ratings: Ratings) -> Overlaps:
        """The sum of several images', for the raters and classes of `ratings`."""
        rater_number = {name: number for number, name in enumerate(ratings.raters)}
        class_number = {label: number for number, label in enumerate(ratings.classes)}
        size = len(ratings.classes)
        shape, volumes = (len(ratings.raters), size, size), np.zeros(size, np.int64)
        keys, voxels = [np.zeros(0, int)], [np.zeros(0)]

        def total() -> SparseConfusion:
            return SparseConfusion.summed(*shape[:2], np.concatenate(keys), np.concatenate(voxels))

        for part in parts:
            raters = np.array([rater_number[name] for name in part.raters])
            classes = np.array([class_number[label] for label in part.classes])
            rater, fused, said, own = part.cells.T
            keys.append(np.ravel_multi_index((raters[rater], classes[fused], classes[said]), shape))
            voxels.append(own)
            volumes[classes] += part.volumes
            if len(keys) > _POOLED_AT_ONCE:
                so_far = total()
                keys, voxels = [so_far.keys], [so_far.values]
        counts = total()
        cells = np.column_stack([*np.unravel_index(counts.keys, shape), counts.values])
        counted = cells[counts.values > 0].astype(np.int64)
        return cls(ratings.raters, ratings.classes, counted, volumes)

    def counts(self) -> Any:
        """(raters, fused, said)"""
        raters, size = len(self.raters), len(self.classes)
        keys = np.ravel_multi_index(tuple(self.cells.T[:3]), (raters, size, size))
        counts = SparseConfusion.summed(raters, size, keys, self.cells[:, 3])
        return counts if size > MANY_CLASSES else np.asarray(counts)

    def sizes(self) -> np.ndarray:
        """(3, raters, classes) On each rater's voxels: their volumes, the result's, and both's."""
        rater, fused, said, voxels = self.cells.T
        sizes = np.zeros((3, len(self.raters), len(self.classes)))
        parts = (said, voxels), (fused, voxels), (said, voxels * (fused == said))
        for size, (label, amount) in zip(sizes, parts, strict=True):
            np.add.at(size, (rater, label), amount)
        return sizes

    def dice(self) -> np.ndarray:
        """(raters, classes) NaN where neither the rater nor the result has the label."""
        drawn, fused, both = self.sizes()
        return 2 * both / np.where(drawn + fused > 0, drawn + fused, np.nan)
