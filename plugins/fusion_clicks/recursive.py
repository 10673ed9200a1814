"""Two cheap forms of DEM that take one EM iteration each time that more ratings arrive.

Equations and algorithms are numbered as in the thesis, Díaz Vilor (2017).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

import fusion
from fusion_clicks import votes

# Probabilities stay this far from 0 and 1, since a rate of exactly 0 or 1 could never be revised.
# It is also the smallest count that anything is divided by.
_EPSILON = 1e-9


@dataclass(frozen=True)
class RecursiveOptions(fusion.LabelOptions):
    """The options of recursive-em."""

    arrival: Literal["auto", "rounds", "raters"] = fusion.option(
        "auto",
        "What each step adds: a round of repeated ratings, or a rater. auto takes rounds if there "
        "are repeats.",
    )
    first_raters: int = fusion.option(10, "How many raters the first step has.", at_least=1)
    smoothing: float = fusion.option(
        2.0, "How many ratings of each class the prior counts for; 0 in the thesis.", at_least=0
    )


@dataclass(frozen=True)
class NewtonOptions(RecursiveOptions):
    """The options of incremental-newton."""

    decay: float = fusion.option(1.0, "Step t has the size 1 / t^decay.", at_least=0)


class RecursiveEm(fusion.Fuser):
    """Two-class EM with a single iteration each time that a round or a rater arrives.

    Raters arrive in name order. A rater's repeats of an item are dealt into rounds by the seed.

    Díaz Vilor (2017), EM based algorithms for malaria diagnose via crowdsourcing, 3.2 and 5.1.

    Example: fusion fuse yes_no.csv -m recursive-em -p arrival=raters -o labels.csv
    """

    name = "recursive-em"
    accepts = (fusion.Ratings,)
    supports = frozenset({"missing", "repeated"})
    Options: ClassVar[type] = RecursiveOptions

    def suits(self, observation: fusion.Ratings) -> bool:
        return not votes.are_masks(observation)

    def fuse(
        self, observation: fusion.Ratings, options: RecursiveOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        votes.require_two_classes(observation, self.name)
        return _follow_arrivals(observation, options, context)


class IncrementalNewton(RecursiveEm):
    """A form of recursive-em in which the parameters take a shrinking Newton step.

    Díaz Vilor (2017), section 3.3, which finds it slower to converge than recursive-em.

    Example: fusion fuse yes_no.csv -m incremental-newton -o labels.csv
    """

    name = "incremental-newton"
    Options = NewtonOptions


@dataclass(frozen=True, eq=False)
class _Arrived:
    """The ratings that have arrived so far, and the EM quantities that are computed from them.

    In each method, `posterior` holds the (items,) probabilities of the higher class.

    Attributes:
        table: The whole table, including the ratings that are still to come.
        item, rater, label: (arrived ratings,) Each one's item, its rater, and 1 for yes or 0.
        smoothing: How many ratings of each class the prior counts for.
    """

    table: fusion.Ratings
    item: np.ndarray
    rater: np.ndarray
    label: np.ndarray
    smoothing: float

    def vote_shares(self) -> np.ndarray:
        """Return each item's share of yeses, or 0.5 if it has no rating yet. Shape: (items,)."""
        totals = np.bincount(self.item, minlength=self.table.n_items)
        yeses = np.bincount(self.item, weights=self.label, minlength=self.table.n_items)
        return np.where(totals > 0, yeses / totals.clip(min=1), 0.5)

    def e_step(self, prior: float, yes_rates: np.ndarray) -> np.ndarray:
        """Return the (items,) posterior of the higher class (equation 3.12).

        Args:
            prior: The prior probability of the higher class.
            yes_rates: (raters, true class) The probability that each rater says yes.
        """
        from scipy.special import expit, logit

        log_rates = np.log([1 - yes_rates, yes_rates])  # (answer, raters, true class)
        log_ratios = log_rates[:, :, 1] - log_rates[:, :, 0]
        evidence = np.bincount(
            self.item, weights=log_ratios[self.label, self.rater], minlength=self.table.n_items
        )
        return expit(logit(prior) + evidence)

    def class_prior(self, posterior: np.ndarray) -> float:
        """Return the smoothed mean posterior of the items that have a rating (equation 3.14)."""
        is_rated = np.bincount(self.item, minlength=self.table.n_items) > 0
        weights = np.where(is_rated, self.table.counts, 0)
        return (weights @ posterior + self.smoothing / 2) / (weights.sum() + self.smoothing)

    def expected_counts(self, posterior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the expected numbers of yeses and of all ratings, each (raters, true class).

        Both include the prior's pseudo-counts. Their ratio is the M-step's estimate of the rates
        of saying yes (equations 3.15 and 3.16).
        """
        n_raters = len(self.table.raters)
        item_weights = votes.two_columns(posterior) * self.table.counts[:, None]
        yeses = np.empty((n_raters, 2))
        totals = np.empty((n_raters, 2))
        for true_class in (0, 1):
            weights = item_weights[:, true_class][self.item]
            yeses[:, true_class] = np.bincount(self.rater, weights * self.label, n_raters)
            totals[:, true_class] = np.bincount(self.rater, weights, n_raters)
        yeses += self.smoothing * votes.PRIOR_CONFUSION[:, 1]
        totals += self.smoothing
        return yeses, totals.clip(min=_EPSILON)

    def m_step(self, posterior: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the class prior and the rates of saying yes (equations 3.14 to 3.16)."""
        yeses, totals = self.expected_counts(posterior)
        return self.class_prior(posterior), yeses / totals

    def newton_step(
        self, posterior: np.ndarray, prior: float, yes_rates: np.ndarray, step_size: float
    ) -> tuple[float, np.ndarray]:
        """Return the class prior and the rates after a Newton step (equations 3.18 to 3.20)."""
        yeses, totals = self.expected_counts(posterior)
        ratings_by_rater = totals.sum(axis=1, keepdims=True) - 2 * self.smoothing
        # The gradient and the Fisher information share a factor, which is left out of both.
        gradient = yeses - totals * yes_rates
        information = ratings_by_rater * [1 - prior, prior] + self.smoothing
        new_rates = yes_rates + step_size * gradient / information.clip(min=_EPSILON)
        new_prior = prior + step_size * (self.class_prior(posterior) - prior)
        return new_prior, new_rates


def _arrival_steps(
    ratings: fusion.Ratings, item: np.ndarray, options: RecursiveOptions, rng: np.random.Generator
) -> np.ndarray:
    """Return the step, from 0, at which each rating arrives. That and `item` are (ratings,)."""
    if options.arrival == "raters" or (options.arrival == "auto" and not ratings.repeats):
        return (ratings.rater - options.first_raters + 1).clip(min=0)

    # A rater's repeats of an item arrive one in each round, in a random order. Ratings are stored
    # by item and then by rater, so `pair` is sorted.
    pair = item * len(ratings.raters) + ratings.rater
    repeat_number = np.arange(len(pair)) - np.searchsorted(pair, pair)
    shuffled_within_pairs = np.lexsort((rng.random(len(pair)), pair))
    steps = np.empty(len(pair), int)
    steps[shuffled_within_pairs] = repeat_number
    return steps


def _arrivals(
    ratings: fusion.Ratings, options: RecursiveOptions, rng: np.random.Generator
) -> list[_Arrived]:
    """Return, for each step, all the ratings that have arrived by then. They share their memory."""
    item = ratings.per_rating(np.arange(ratings.n_items))
    steps = _arrival_steps(ratings, item, options, rng)
    order = np.argsort(steps, kind="stable")
    item = item[order]
    rater = ratings.rater[order]
    label = ratings.label[order]
    ends = np.cumsum(np.bincount(steps)).tolist()
    return [
        _Arrived(ratings, item[:end], rater[:end], label[:end], options.smoothing) for end in ends
    ]


def _follow_arrivals(
    ratings: fusion.Ratings, options: RecursiveOptions, context: fusion.Context
) -> fusion.LabelEstimate:
    """Take one E-step and one M-step for each arrival (Algorithms 4 and 5).

    There is no convergence test: the run ends when every rating has arrived.
    """
    n_raters = len(ratings.raters)
    arrivals = _arrivals(ratings, options, context.rng())
    posterior = arrivals[0].vote_shares()
    prior = arrivals[0].class_prior(posterior)
    yes_rates = np.zeros((n_raters, 2))
    was_present = np.zeros(n_raters, bool)

    for step, arrived in enumerate(arrivals, start=1):
        # A new rater's rates are first measured against the current posterior.
        is_present = np.bincount(arrived.rater, minlength=n_raters) > 0
        is_new = is_present & ~was_present
        yeses, totals = arrived.expected_counts(posterior)
        yes_rates[is_new] = yeses[is_new] / totals[is_new]
        was_present = is_present

        prior = float(np.clip(prior, _EPSILON, 1 - _EPSILON))
        yes_rates = yes_rates.clip(_EPSILON, 1 - _EPSILON)
        posterior = arrived.e_step(prior, yes_rates)

        if isinstance(options, NewtonOptions):
            step_size = step**-options.decay
            prior, yes_rates = arrived.newton_step(posterior, prior, yes_rates, step_size)
        else:
            prior, yes_rates = arrived.m_step(posterior)
        context.progress("Following arrivals", step, len(arrivals))

    return fusion.LabelEstimate(
        votes.two_columns(posterior),
        votes.expected_counts(ratings, posterior),
        votes.confusion_matrices(yes_rates.clip(0, 1)),
        iterations=len(arrivals),
        details={"prior": [1 - prior, prior], "fixed_rounds": True},
    )
