"""The thesis's cheap detection updates: one step each time that more ratings arrive."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

import fusion
from fusion_clicks import votes
from fusion_clicks.dem import TYPICAL

_EDGE = 1e-9  # a rate of exactly 0 or 1 could never be revised


@dataclass(frozen=True)
class RecursiveOptions(fusion.LabelOptions):
    arrival: Literal["auto", "rounds", "raters"] = fusion.option(
        "auto", "Each step adds a round of repeats, or a rater. auto: rounds if there are repeats."
    )
    first_raters: int = fusion.option(10, "How many raters the first step has.", at_least=1)
    smoothing: float = fusion.option(
        2.0, "How many ratings of each class the prior counts for; 0 in the thesis.", at_least=0
    )


@dataclass(frozen=True)
class NewtonOptions(RecursiveOptions):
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
        return _follow(observation, options, context)


class IncrementalNewton(RecursiveEm):
    """Like recursive-em, but the parameters take a shrinking Newton step.

    Díaz Vilor (2017), section 3.3, which finds it slower to converge than recursive-em.

    Example: fusion fuse yes_no.csv -m incremental-newton -o labels.csv
    """

    name = "incremental-newton"
    Options = NewtonOptions


def _arrival_times(
    ratings: fusion.Ratings, item: np.ndarray, options: RecursiveOptions, rng: np.random.Generator
) -> np.ndarray:
    if options.arrival == "raters" or (options.arrival == "auto" and not ratings.repeats):
        return (ratings.rater - options.first_raters + 1).clip(min=0)
    pair = item * len(ratings.raters) + ratings.rater
    times = np.empty(len(pair), int)
    times[np.lexsort((rng.random(len(pair)), pair))] = np.arange(len(pair)) - np.searchsorted(
        pair, pair
    )
    return times


def _follow(
    ratings: fusion.Ratings, options: RecursiveOptions, context: fusion.Context
) -> fusion.LabelEstimate:
    from scipy.special import expit, logit

    items, raters = ratings.n_items, len(ratings.raters)
    item = ratings.per_rating(np.arange(items))
    times = _arrival_times(ratings, item, options, context.rng())
    order = np.argsort(times, kind="stable")
    item, rater, label = item[order], ratings.rater[order], ratings.label[order]
    ends = np.cumsum(np.bincount(times)).tolist()

    def sums(chance: np.ndarray, end: int) -> tuple[np.ndarray, np.ndarray]:
        """(raters, true) Expected yeses and ratings so far, with the prior's."""
        weights = (votes.two_columns(chance) * ratings.counts[:, None])[item[:end]].T
        yes = np.transpose([np.bincount(rater[:end], w * label[:end], raters) for w in weights])
        asked = np.transpose([np.bincount(rater[:end], w, raters) for w in weights])
        return yes + options.smoothing * TYPICAL[:, 1], (asked + options.smoothing).clip(min=_EDGE)

    def expect(prior: float, rates: np.ndarray, end: int) -> np.ndarray:
        evidence = np.diff(np.log([1 - rates, rates]), axis=2)[label[:end], rater[:end], 0]
        return expit(logit(prior) + np.bincount(item[:end], evidence, items))

    def mean(chance: np.ndarray, end: int) -> float:
        seen = ratings.counts * (np.bincount(item[:end], minlength=items) > 0)
        return (seen @ chance + options.smoothing / 2) / (seen.sum() + options.smoothing)

    given = np.bincount(item[: ends[0]], minlength=items)
    chance = np.where(
        given, np.bincount(item[: ends[0]], label[: ends[0]], items) / given.clip(min=1), 0.5
    )
    prior, rates, present = mean(chance, ends[0]), np.zeros((raters, 2)), np.zeros(raters, bool)
    for step, end in enumerate(ends, 1):
        # A new rater is first measured against the current probabilities.
        new = ~present & (np.bincount(rater[:end], minlength=raters) > 0)
        rates[new], present = np.divide(*sums(chance, end))[new], present | new
        prior, rates = float(np.clip(prior, _EDGE, 1 - _EDGE)), rates.clip(_EDGE, 1 - _EDGE)
        chance = expect(prior, rates, end)
        yes, asked = sums(chance, end)
        if isinstance(options, NewtonOptions):
            size = step**-options.decay
            information = (asked.sum(axis=1, keepdims=True) - 2 * options.smoothing) * [
                1 - prior,
                prior,
            ]
            rates = rates + size * (yes - asked * rates) / (information + options.smoothing).clip(
                min=_EDGE
            )
            prior += size * (mean(chance, end) - prior)
        else:
            prior, rates = mean(chance, end), yes / asked
        context.progress("Following arrivals", step, len(ends))
    return fusion.LabelEstimate(
        votes.two_columns(chance),
        votes.counts_given(ratings, chance),
        votes.rates_to_confusion(*rates.clip(0, 1).T),
        iterations=len(ends),
        details={"prior": [1 - prior, prior], "fixed_rounds": True},
    )
