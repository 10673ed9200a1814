"""What categorical results share, whether their items are voxels or rows of a table."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fusion.core.estimate import LabelEstimate
from fusion.core.ratings import Label, Ratings
from fusion.core.result import ResultInternals, internal_field
from fusion.core.text import counted, percent
from fusion.kinds.ratings.calibration_findings import Calibration
from fusion.kinds.ratings.overlaps import Overlaps, VoteGap
from fusion.kinds.ratings.performance import RaterPerformance, rater_performance
from fusion.kinds.result import Result
from fusion.report.presenter import Presenter, presenter_of


class Decision(NamedTuple):
    """The label that each item gets. Each array has the shape (items,).

    Attributes:
        label: The index of the chosen class. In a tie it is the lowest.
        confidence: The posterior probability of that class.
        is_tied: Whether another class was as good.
    """

    label: np.ndarray
    confidence: np.ndarray
    is_tied: np.ndarray

    @classmethod
    def of(cls, estimate: LabelEstimate) -> "Decision":
        """Give each item its most probable class, unless the estimate has a ranking."""
        from fusion.em import decide, one_hot

        posterior = estimate.posterior
        if estimate.ranking is None:
            return cls(*decide(posterior))
        label, _, is_tied = decide(estimate.ranking)
        confidence = posterior.multiply(one_hot(label, posterior.shape[1])).sum(axis=1)
        return cls(label, confidence, is_tied)


@dataclass(kw_only=True, eq=False)
class LabelFit(ResultInternals):
    """Ratings, a method's estimate for them, and the figures that follow from the two.

    Attributes:
        calibration: How the method did on known items, if it was tested on any.
    """

    ratings: Ratings = field(repr=False)
    estimate: LabelEstimate = field(repr=False)
    calibration: Calibration | None = field(default=None, repr=False)

    @property
    def undecided(self) -> str | None:
        """The value that the user wants written where labels tie, if any."""
        return self.estimate.options.get("undecided")

    @cached_property
    def decision(self) -> Decision:
        """Each item's label: its most probable class, unless the estimate has a ranking."""
        return Decision.of(self.estimate)

    @property
    def ties(self) -> int:
        """How many voxels or items had two or more equally good labels."""
        return int(self.ratings.counts[self.decision.is_tied].sum())

    @cached_property
    def fused_counts(self) -> Any:
        """A sparse (items, classes) array of how many of each item's occurrences got each label."""
        from fusion.em import one_hot

        counts = one_hot(self.decision.label, len(self.ratings.classes))
        counts.data *= self.ratings.counts
        return counts

    @cached_property
    def vote_gap(self) -> VoteGap:
        """How far the labels depart from the plain vote."""
        return VoteGap.of(self.ratings, self.fused_counts)

    @cached_property
    def overlaps(self) -> Overlaps:
        """Each rater's labels, counted against the fused labels."""
        has_label = ~self.decision.is_tied | (self.undecided is None)
        volumes = (has_label @ self.fused_counts).astype(np.int64)
        return Overlaps.of(self.ratings, self.fused_counts, volumes)

    @cached_property
    def all_overlaps(self) -> Overlaps:
        """The overlaps, with a place for every rater, even one who labelled nothing."""
        return Overlaps.pooled([self.overlaps], self.ratings)

    @cached_property
    def confusion_counts(self) -> np.ndarray:
        """The (raters, true, observed) counts: the method's own, or else those of the overlaps."""
        if self.estimate.counts is None:
            return self.all_overlaps.counts()
        return self.estimate.counts

    def rater_performance(self) -> dict[str, RaterPerformance]:
        """Work out each rater's figures, by name. Anonymous ratings have no raters."""
        if self.ratings.anonymous:
            return {}
        return rater_performance(
            self.ratings, self.confusion_counts, self.estimate.confusion, self.all_overlaps
        )

    def summary(self) -> dict[str, Any]:
        """Return the entries that the sidecar of every categorical result has."""
        summary = {"classes": self.ratings.classes, "ties": self.ties, **self.vote_gap.record()}
        if self.calibration is not None:
            summary["calibration"] = self.calibration.record()
        return summary

    def vote_gap_sentence(self) -> str:
        return self.vote_gap.sentence("voxel" if self.ratings.from_images else "item")

    def calibration_sentences(self, calibration: Calibration) -> list[str]:
        """Say how the method did on the known items."""
        tally = (
            f"With the truth hidden, the method was right on {calibration.right:,} of "
            f"{counted(calibration.items, 'known item')}"
        )
        return calibration.sentences("item", tally)

    def expected_errors_sentence(self, calibration: Calibration) -> str:
        """Say how many errors to expect among the items that are not known."""
        low, high = calibration.interval
        return (
            f"If the known items are typical, about {percent(1 - calibration.accuracy)} of the "
            f"others are wrong (95% interval {percent(1 - high)} to {percent(1 - low)})."
        )


@dataclass(kw_only=True, eq=False)
class LabelResult(Result):
    """A result that gives each item one of several classes."""

    internal: LabelFit = internal_field()

    @property
    def classes(self) -> tuple[Label, ...]:
        """The labels, in the order of probabilities and confusion matrices."""
        return self.internal.ratings.classes

    @property
    def ties(self) -> int:
        """How many voxels or items had two or more equally likely labels."""
        return self.internal.ties

    @cached_property
    def raters(self) -> dict[str, RaterPerformance]:
        """Each rater's figures, by name."""
        return self.internal.rater_performance()

    def summary(self) -> dict[str, Any]:
        return self.internal.summary()


LabelResultT = TypeVar("LabelResultT", bound=LabelResult, covariant=True)


@presenter_of.register(LabelResult)
class LabelPresenter(Presenter[LabelResultT]):
    """Adds the numbers of labels and ties, the departure from the vote, and any calibration."""

    def headline(self) -> list[str]:
        return [counted(len(self.result.classes), "label"), counted(self.result.ties, "tie")]

    def remarks(self) -> list[str]:
        fit = self.result.internal
        remarks = [*super().remarks(), fit.vote_gap_sentence()]
        if fit.calibration is not None:
            remarks += fit.calibration_sentences(fit.calibration)
        return remarks
