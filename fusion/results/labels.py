"""What categorical results share, whether the items are voxels or table rows."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fusion.observations.ratings import Label, Ratings
from fusion.results.base import Result
from fusion.results.estimate import LabelEstimate
from fusion.results.performance import RaterPerformance, rater_performance
from fusion.text import counted


@dataclass(kw_only=True, eq=False)
class LabelResult(Result):
    _ratings: Ratings = field(repr=False)
    _estimate: LabelEstimate = field(repr=False)
    _background: Label | None = field(default=None, repr=False)

    @cached_property
    def _decision(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        from fusion.em import decide

        return decide(self._estimate.posterior)

    @property
    def classes(self) -> tuple[Label, ...]:
        """The labels, in the order of probabilities and confusion matrices."""
        return self._ratings.classes

    @property
    def ties(self) -> int:
        """How many voxels or items had two or more equally likely labels."""
        return int(self._ratings.counts[self._decision[2]].sum())

    @cached_property
    def _counts(self) -> np.ndarray:
        from fusion.em import count_confusion, one_hot

        if self._estimate.counts is not None:
            return self._estimate.counts
        return count_confusion(
            self._ratings, one_hot(self._decision[0], len(self._ratings.classes))
        )

    @cached_property
    def raters(self) -> dict[str, RaterPerformance]:
        confusion = self._estimate.confusion
        return rater_performance(self._ratings, self._counts, confusion, self._background)

    def write(self, path: Path, **extras: Path) -> None:
        raise NotImplementedError("Only images and tables are written.")

    def _headline(self) -> list[str]:
        return [counted(len(self.classes), "label"), counted(self.ties, "tie")]

    def summary(self) -> dict[str, Any]:
        return {"classes": self._ratings.classes, "ties": self.ties}
