"""The exact E-step for dense confusion matrices, which scores every class of every item."""

from __future__ import annotations

import numpy as np

from fusion.core.ratings import Ratings
from fusion.core.sparse_confusion import dense
from fusion.core.threads import in_threads
from fusion.em.expectation import (
    BLOCK_CELLS,
    FEW_CLASSES,
    ClassScorer,
    LogModel,
    Tally,
    total_log_likelihood,
)
from fusion.em.live_classes import LiveClasses

# Under priors, an item's class is live while it has e^-30 (1e-13) of the best one's probability.
_LIVE_REACH = 30.0
# Up to this many items × classes, the exact step is quick enough.
_SMALL_TABLE = 50_000
# Narrowing saves no time if more than this share of the classes is live.
_MOST_LIVE_SHARE = 0.3
# This limit on ratings × live classes bounds the memory of a narrowed step.
_MOST_PAIR_RATINGS = 1 << 26


class AllClasses(ClassScorer):
    """The exact E-step, a block of items at a time."""

    omits_unlikely_classes = False

    def __init__(self, ratings: Ratings) -> None:
        classes = len(ratings.classes)
        # Each block returns a whole tally, so its scores should have no fewer cells than one.
        super().__init__(ratings, max(BLOCK_CELLS // classes, len(ratings.raters) * classes))

    def _arranged(self, logs: LogModel) -> LogModel:
        """Return the model with (raters × observed, true) matrices, to match `answer_matrix`."""
        by_answer = np.ascontiguousarray(dense(logs.confusion).transpose(0, 2, 1))
        return LogModel(by_answer.reshape(-1, len(logs.prior)), logs.prior)

    def _log_likelihoods(self, block: int, log_confusion: np.ndarray) -> np.ndarray:
        return self.answers[block] @ log_confusion

    def tally(self, logs: LogModel) -> Tally:
        """Return the expected counts under a model."""
        raters, classes, _ = logs.confusion.shape
        arranged = self._arranged(logs)

        def tally_block(block: int) -> Tally:
            scores, best = self._scores(block, arranged)
            weights = np.exp(scores, out=scores)
            # The best class has odds of 1, so only an item that no class explains is clipped.
            total_odds = weights.sum(axis=1).clip(min=1)
            counts = self.ratings.counts[self.spans[block]]
            # Each weight becomes the posterior, times how often the item occurs.
            weights *= (counts / total_odds)[:, None]
            by_answer = (self.answers[block].T @ weights).reshape(raters, classes, classes)
            log_likelihood = total_log_likelihood(counts, best, total_odds)
            return Tally(by_answer.transpose(0, 2, 1), weights.sum(axis=0), log_likelihood)

        zeros = Tally(np.zeros(logs.confusion.shape), np.zeros(classes))
        return sum(in_threads(tally_block, range(len(self.spans))), zeros)

    def review(self, logs: LogModel, has_floor: bool) -> AllClasses | LiveClasses:
        """Return a step over each item's live classes if they are few enough, or else this one."""
        ratings = self.ratings
        classes = len(ratings.classes)
        is_small = classes <= FEW_CLASSES or ratings.n_items * classes <= _SMALL_TABLE
        if is_small or ratings.item_prior is not None:
            return self
        most_per_item = min(_MOST_LIVE_SHARE * classes, _MOST_PAIR_RATINGS / len(ratings.rater))
        # Without priors a dropped class would become an exact zero for good, whereas EM does bring
        # classes back from below 1e-100. So then only what is impossible already is dropped.
        reach = _LIVE_REACH if has_floor else np.inf
        live = self._scores_within(reach, logs, most_per_item * ratings.n_items)
        if live is None:
            return self
        return LiveClasses(ratings, live, None if has_floor else logs.possible_cells())
