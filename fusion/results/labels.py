"""What categorical results share, whether the items are voxels or table rows."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from fusion.observations.ratings import Label, Ratings
from fusion.results.base import Result
from fusion.results.estimate import LabelEstimate
from fusion.results.performance import RaterPerformance, rater_performance
from fusion.text import counted


@dataclass(kw_only=True, eq=False)
class LabelResult(Result):
    _background: ClassVar[Label | None] = None

    _ratings: Ratings = field(repr=False)
    _estimate: LabelEstimate = field(repr=False)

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
    def raters(self) -> dict[str, RaterPerformance]:
        from fusion.em import count_confusion, one_hot

        ratings, counts = self._ratings, self._estimate.counts
        if counts is None:
            counts = count_confusion(ratings, one_hot(self._decision[0], len(ratings.classes)))
        return rater_performance(ratings, counts, self._estimate.confusion, self._background)

    def _headline(self) -> list[str]:
        return [counted(len(self.classes), "label"), counted(self.ties, "tie")]

    def summary(self) -> dict[str, Any]:
        return {"classes": self._ratings.classes, "ties": self.ties}
