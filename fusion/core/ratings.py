"""Categorical ratings: the one form that every categorical fuser takes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from fusion.core.interfaces import Feature, Observation
from fusion.core.sparse_confusion import is_worth_sparse

if TYPE_CHECKING:
    from fusion.core.estimate import LabelEstimate  # noqa: F401 (named in the base class)

Label = int | str
BACKGROUND = 0  # the label of what an image leaves unmarked


@dataclass(frozen=True, eq=False)
class Ratings(Observation["LabelEstimate"]):
    """Weighted items, each with at least one rating.

    Ratings are stored item by item, and by rater within an item. For label images an item is a
    distinct pattern of votes, and its count is the number of voxels that have it.

    Attributes:
        raters: The raters' names.
        classes: The label values (numbers for images, text for tables), lowest first.
        starts: (items + 1,) Item i has the ratings `starts[i]:starts[i + 1]`.
        rater: (ratings,) Indices into `raters`.
        label: (ratings,) Indices into `classes`.
        counts: (items,) How many times each item occurs.
        known: (items,) The true class where it is known, else -1. None if none is.
        rater_prior: (raters, true, observed) Confusion counts from an earlier run, or None.
        item_prior: (items, classes) Items' own class priors, with NaN where they have none.
        start: (items, classes) Probabilities that a fuser may start from, NaN for new items.
        from_images: Whether the items are patterns of voxels.
        ordered: Whether the classes are grades, in rising order.
    """

    kind: ClassVar[str] = "ratings"

    raters: tuple[str, ...]
    classes: tuple[Label, ...]
    starts: np.ndarray
    rater: np.ndarray
    label: np.ndarray
    counts: np.ndarray
    known: np.ndarray | None = None
    rater_prior: np.ndarray | None = None
    item_prior: np.ndarray | None = None
    start: np.ndarray | None = None
    from_images: bool = False
    ordered: bool = False

    @property
    def n_items(self) -> int:
        return len(self.counts)

    @cached_property
    def sizes(self) -> np.ndarray:
        """(items,) How many ratings each item has."""
        return np.diff(self.starts)

    @cached_property
    def disputed(self) -> np.ndarray:
        """(items,) Whether an item's ratings differ."""
        first = self.starts[:-1]
        return np.minimum.reduceat(self.label, first) != np.maximum.reduceat(self.label, first)

    @property
    def _has_sparse_confusion(self) -> bool:
        is_large = is_worth_sparse(len(self.raters), len(self.classes), len(self.label))
        return is_large and self.item_prior is None

    def per_rating(self, values: np.ndarray) -> np.ndarray:
        """Repeat each item's value for each of its ratings."""
        return np.repeat(values, self.sizes, axis=0)

    @cached_property
    def repeats(self) -> int:
        """How many ratings are by a rater who had already rated that item."""
        again = self.rater[1:] == self.rater[:-1]
        again[self.starts[1:-1] - 1] = False
        return int(np.count_nonzero(again))

    def features(self) -> frozenset[Feature]:
        repeats = self.repeats
        present: dict[Feature, bool] = {
            "missing": bool(len(self.rater) - repeats < self.n_items * len(self.raters)),
            "repeated": bool(repeats),
            "known": self.known is not None,
            "rater-prior": self.rater_prior is not None,
            "spatial-prior": self.item_prior is not None,
        }
        return frozenset(feature for feature, found in present.items() if found)

    def take(self, items: np.ndarray | slice) -> Ratings:
        """The chosen items (a mask, indices or a slice), with the same raters and classes."""
        sizes = self.sizes[items]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        entries = np.repeat(self.starts[:-1][items] - starts[:-1], sizes)
        entries += np.arange(starts[-1])
        return replace(
            self,
            starts=starts,
            rater=self.rater.take(entries),
            label=self.label.take(entries),
            counts=self.counts[items],
            known=None if self.known is None else self.known[items],
            item_prior=None if self.item_prior is None else self.item_prior[items],
            start=None if self.start is None else self.start[items],
        )


def ratings_of(observation: Observation | None) -> Ratings | None:
    while observation is not None and not isinstance(observation, Ratings):
        observation = observation.reduced()
    return observation
