"""What categorical results share, whether the items are voxels or table rows."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.estimate import LabelEstimate
from fusion.core.ratings import Label, Ratings
from fusion.core.text import counted
from fusion.kinds.ratings.overlaps import Overlaps, VoteGap
from fusion.kinds.ratings.performance import RaterPerformance, rater_performance
from fusion.kinds.result import Result


@dataclass(kw_only=True, eq=False)
class LabelResult(Result):
    _ratings: Ratings = field(repr=False)
    _estimate: LabelEstimate = field(repr=False)

    @cached_property
    def _decision(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        from fusion.em import decide, one_hot

        posterior, ranking = self._estimate.posterior, self._estimate.ranking
        if ranking is None:
            return decide(posterior)
        best, _, tied = decide(ranking)
        return best, posterior.multiply(one_hot(best, posterior.shape[1])).sum(axis=1), tied

    @property
    def classes(self) -> tuple[Label, ...]:
        """The labels, in the order of probabilities and confusion matrices."""
        return self._ratings.classes

    @property
    def ties(self) -> int:
        """How many voxels or items had two or more equally likely labels."""
        return int(self._ratings.counts[self._decision[2]].sum())

    @cached_property
    def _fused(self) -> Any:
        """(items, classes) How many of each item's occurrences have each label."""
        from fusion.em import one_hot

        fused = one_hot(self._decision[0], len(self._ratings.classes))
        fused.data *= self._ratings.counts
        return fused

    @cached_property
    def _vote_gap(self) -> VoteGap:
        return VoteGap.of(self._ratings, self._fused)

    @cached_property
    def _overlaps(self) -> Overlaps:
        is_written = ~self._decision[2] | (self.options.get("undecided") is None)
        volumes = (is_written @ self._fused).astype(np.int64)
        return Overlaps.of(self._ratings, self._fused, volumes)

    @cached_property
    def _all_overlaps(self) -> Overlaps:
        """With a place for every rater, even one who labelled nothing."""
        return Overlaps.pooled([self._overlaps], self._ratings)

    @cached_property
    def _counts(self) -> np.ndarray:
        counts = self._estimate.counts
        return self._all_overlaps.counts() if counts is None else counts

    @cached_property
    def raters(self) -> dict[str, RaterPerformance]:
        return self._performance()

    def _performance(self) -> dict[str, RaterPerformance]:
        confusion = self._estimate.confusion
        return rater_performance(self._ratings, self._counts, confusion, self._all_overlaps)

    def write(self, path: Path, **extras: Path) -> None:
        raise NotImplementedError("Only images and tables are written.")

    def _headline(self) -> list[str]:
        return [counted(len(self.classes), "label"), counted(self.ties, "tie")]

    def _remarks(self) -> list[str]:
        noun = "voxel" if self._ratings.from_images else "item"
        return [*super()._remarks(), self._vote_gap.sentence(noun)]

    def summary(self) -> dict[str, Any]:
        return {"classes": self._ratings.classes, "ties": self.ties, **self._vote_gap.record()}
