"""Categorical ratings: the one form that every categorical fuser takes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from fusion.core.interfaces import Feature, Observation
from fusion.core.sparse_confusion import dense, is_worth_sparse

if TYPE_CHECKING:
    from fusion.core.estimate import LabelEstimate  # noqa: F401 (named in the base class)

Label = int | str
BACKGROUND = 0  # This is the label of whatever an image leaves unmarked.


@dataclass(frozen=True, eq=False)
class Ratings(Observation["LabelEstimate"]):
    """The labels that raters gave to weighted items. Each item has at least one rating.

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
        anonymous: Whether only the number of votes for each class is known. The raters then stand
            for places in each item's list of votes, and not for people.

    Example:
        Two raters agree on the first item, and differ on the second.

        >>> import numpy as np
        >>> import fusion
        >>> ratings = fusion.Ratings(
        ...     raters=("ann", "bob"),
        ...     classes=("cat", "dog"),
        ...     starts=np.array([0, 2, 4]),
        ...     rater=np.array([0, 1, 0, 1]),
        ...     label=np.array([0, 0, 0, 1]),
        ...     counts=np.array([1, 1]),
        ... )
        >>> ratings.disputed.tolist()
        [False, True]
        >>> ratings.take(ratings.disputed).label.tolist()
        [0, 1]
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
    anonymous: bool = False

    @property
    def n_items(self) -> int:
        """The number of items."""
        return len(self.counts)

    @cached_property
    def sizes(self) -> np.ndarray:
        """(items,) How many ratings each item has."""
        return np.diff(self.starts)

    @cached_property
    def disputed(self) -> np.ndarray:
        """(items,) Whether an item's ratings differ."""
        first_ratings = self.starts[:-1]
        lowest = np.minimum.reduceat(self.label, first_ratings)
        highest = np.maximum.reduceat(self.label, first_ratings)
        return lowest != highest

    def per_rating(self, values: np.ndarray) -> np.ndarray:
        """Repeat each item's value for each of its ratings.

        Args:
            values: (items, ...) A value for each item.

        Returns:
            A (ratings, ...) array that lines up with `rater` and `label`.
        """
        return np.repeat(values, self.sizes, axis=0)

    @cached_property
    def repeats(self) -> int:
        """How many ratings are by a rater who had already rated that item."""
        is_repeat = self.rater[1:] == self.rater[:-1]
        # An item's first rating is no repeat, even if the same rater ended the item before.
        is_repeat[self.starts[1:-1] - 1] = False
        return int(np.count_nonzero(is_repeat))

    def features(self) -> frozenset[Feature]:
        """Return what a fuser has to support in order to take these ratings."""
        rated_pairs = len(self.rater) - self.repeats
        has_feature: dict[Feature, bool] = {
            "missing": rated_pairs < self.n_items * len(self.raters),
            "repeated": self.repeats > 0,
            "known": self.known is not None,
            "rater-prior": self.rater_prior is not None,
            "spatial-prior": self.item_prior is not None,
            "anonymous": self.anonymous,
        }
        return frozenset(feature for feature, is_present in has_feature.items() if is_present)

    def take(self, items: np.ndarray | slice) -> Ratings:
        """Return the ratings of some items, with the same raters and classes.

        Args:
            items: A mask, indices or a slice that chooses the items.
        """
        sizes = self.sizes[items]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        # A rating's old position is its new one, plus the distance that its item has moved.
        old_positions = np.repeat(self.starts[:-1][items] - starts[:-1], sizes)
        old_positions += np.arange(starts[-1])
        return replace(
            self,
            starts=starts,
            rater=self.rater.take(old_positions),
            label=self.label.take(old_positions),
            counts=self.counts[items],
            known=None if self.known is None else self.known[items],
            item_prior=None if self.item_prior is None else self.item_prior[items],
            start=None if self.start is None else self.start[items],
        )


def has_sparse_confusion(ratings: Ratings) -> bool:
    """Say whether the confusion matrices of these ratings should be held sparsely.

    Items' own class priors need dense matrices. So does a dense rater prior, which is added to
    them, even if these ratings are a small part of those that it was made for.
    """
    if ratings.item_prior is not None or isinstance(ratings.rater_prior, np.ndarray):
        return False
    return is_worth_sparse(len(ratings.raters), len(ratings.classes), len(ratings.label))


def with_item_prior(ratings: Ratings, item_prior: np.ndarray | None) -> Ratings:
    """Return the ratings with items' own class priors, which make any rater prior dense too."""
    if item_prior is not None and ratings.rater_prior is not None:
        ratings = replace(ratings, rater_prior=dense(ratings.rater_prior))
    return replace(ratings, item_prior=item_prior)


def ratings_of(observation: Observation | None) -> Ratings | None:
    """Return the `Ratings` that an observation is or reduces to, or None if there are none."""
    while observation is not None and not isinstance(observation, Ratings):
        observation = observation.reduced()
    return observation
