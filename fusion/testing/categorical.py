"""The checks that every fuser of `Ratings` gets."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fusion.core.interfaces import Feature
from fusion.core.ratings import Ratings
from fusion.testing.checking import Check, demand

# No rounding or random start should overturn a lead in probability as large as this.
_CLEAR_LEAD = 0.1


@dataclass(frozen=True)
class CategoricalChecks:
    """Tries a fuser on simulated ratings with one number of classes.

    Attributes:
        fuse: Runs the fuser on some ratings.
        noisy: Ratings by raters who sometimes err.
        unanimous: Ratings by raters who never do.
    """

    fuse: Callable[[Ratings], Any]
    noisy: Ratings
    unanimous: Ratings

    def checks(self, supports: frozenset[Feature]) -> list[Check]:
        """List the checks, with one for each kind of untidy data that the fuser supports."""
        checks: list[Check] = [
            ("order of items", self.order_of_items),
            ("order of raters", self.order_of_raters),
            ("renaming of labels", self.renaming_of_labels),
            ("unanimous input", self.unanimous_input),
        ]
        of_features = {"missing": self.missing, "repeated": self.repeated, "known": self.known}
        return checks + [(name, check) for name, check in of_features.items() if name in supports]

    def order_of_items(self) -> None:
        backwards = self.noisy.take(np.arange(self.noisy.n_items)[::-1])
        labels = self._labels(backwards)[::-1]
        self._demand_as_before(labels, "labels depend on an item's place. Treat all items alike.")

    def order_of_raters(self) -> None:
        labels = self._labels(_with_raters_reversed(self.noisy))
        self._demand_as_before(labels, "labels depend on a rater's place. Treat all raters alike.")

    def renaming_of_labels(self) -> None:
        last_class = len(self.noisy.classes) - 1
        renumbered = replace(self.noisy, label=last_class - self.noisy.label)
        self._demand_as_before(
            last_class - self._labels(renumbered),
            "renumbering the classes changes the answer. Treat them as names, not amounts.",
        )

    def unanimous_input(self) -> None:
        self._demand_the_truth(self.unanimous, "where all raters agree, return their label.")

    def missing(self) -> None:
        """Leave out every fourth rating."""
        times = np.where(np.arange(len(self.unanimous.label)) % 4 == 0, 0, 1)
        remedy = "it declares 'missing', so use `starts` to find each item's ratings."
        self._demand_the_truth(_with_repeats(self.unanimous, times), remedy)

    def repeated(self) -> None:
        """Give every fourth rating twice."""
        times = np.where(np.arange(len(self.unanimous.label)) % 4 == 0, 2, 1)
        remedy = "it declares 'repeated', so use `starts` to find each item's ratings."
        self._demand_the_truth(_with_repeats(self.unanimous, times), remedy)

    def known(self) -> None:
        """Say that every tenth item is known, with classes that take turns whatever was rated."""
        items = np.arange(self.noisy.n_items)
        is_known = items % 10 == 0
        known = np.where(is_known, items // 10 % len(self.noisy.classes), -1)
        labels = self._labels(replace(self.noisy, known=known))
        demand(
            np.array_equal(labels[is_known], known[is_known]),
            "it declares 'known', so give each item with `known >= 0` that class.",
        )

    def _labels(self, ratings: Ratings) -> np.ndarray:
        return self.fuse(ratings).posterior.toarray().argmax(axis=1)

    def _demand_as_before(self, labels: np.ndarray, remedy: str) -> None:
        """Demand that the labels are those of the unchanged ratings, wherever those were clear."""
        posterior = self.fuse(self.noisy).posterior.toarray()
        ranked = np.sort(posterior, axis=1)
        is_clear = ranked[:, -1] - ranked[:, -2] > _CLEAR_LEAD
        demand(np.array_equal(labels[is_clear], posterior.argmax(axis=1)[is_clear]), remedy)

    def _demand_the_truth(self, ratings: Ratings, remedy: str) -> None:
        truth = self.unanimous.label[self.unanimous.starts[:-1]]
        demand(np.array_equal(self._labels(ratings), truth), remedy)


def _with_repeats(ratings: Ratings, times: np.ndarray) -> Ratings:
    """Repeat each rating so many times, which may be none."""
    return replace(
        ratings,
        starts=np.append(0, np.cumsum(times))[ratings.starts],
        rater=np.repeat(ratings.rater, times),
        label=np.repeat(ratings.label, times),
    )


def _with_raters_reversed(ratings: Ratings) -> Ratings:
    """Number the raters from the other end, and keep each item's ratings in order of rater."""
    rater = len(ratings.raters) - 1 - ratings.rater
    item = ratings.per_rating(np.arange(ratings.n_items))
    order = np.lexsort((rater, item))
    return replace(ratings, rater=rater[order], label=ratings.label[order])
