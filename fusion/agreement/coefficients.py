"""Coefficients of agreement among any number of raters, any of whom may skip any item.

Each is 1 - observed disagreement / disagreement by chance. They differ in their model of chance,
and in how they weigh items. The forms for missing ratings and the standard errors are those of Gwet
(2014), who linearises each coefficient: an item's *influence* is how far the coefficient moves if
that item occurs once more, and the variance is the sum of the squared influences.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fusion.agreement.distances import Distance, Hamming, Nominal, Quadratic
from fusion.agreement.intervals import coefficient_interval
from fusion.agreement.votes import ItemVotes
from fusion.core.statistic import AgreementFigure

NO_SECOND_RATER = "no item has two raters"
ONE_ANSWER = "every rating is the same, so agreement by chance is certain"

#: A disagreement by chance that is no larger than this is only rounding error.
NO_DISAGREEMENT = 1e-14
# See `_unseen_variance`.
_UNSEEN_ITEMS = 0.5


class Coefficient(NamedTuple):
    """A coefficient with its 95% interval, or the reason why it is undefined."""

    value: float | None
    low: float | None = None
    high: float | None = None
    reason: str | None = None

    def figure(
        self, statistic: str, label: str | None = None, pair: tuple[str, str] | None = None
    ) -> AgreementFigure:
        """Make a row of the table."""
        rater, other = pair or (None, None)
        value, low, high, reason = self
        return AgreementFigure(
            statistic, value, low, high, label=label, rater=rater, other=other, reason=reason
        )


class Term(NamedTuple):
    """An observed or expected disagreement, and the (items,) influence of each item on it."""

    value: float
    influence: np.ndarray


def percent_agreement(votes: ItemVotes, distance: Distance) -> Coefficient:
    """Return the share of an item's pairs of raters who agree, as a mean over the items."""
    if not _pairable_counts(votes).any():
        return Coefficient(None, reason=NO_SECOND_RATER)
    no_correction = Term(1.0, np.zeros(len(votes.counts)))
    return corrected_for_chance(_observed(votes, distance), no_correction, _pairable_counts(votes))


def fleiss_kappa(votes: ItemVotes, distance: Distance) -> Coefficient:
    """Return Fleiss' kappa, in which chance draws each class as often as the raters chose it."""
    if not _pairable_counts(votes).any():
        return Coefficient(None, reason=NO_SECOND_RATER)
    observed, chance = _observed(votes, distance), _by_chance(votes, distance, 1 / votes.sizes)
    counts = _pairable_counts(votes)
    unseen = _unseen_variance(observed, chance, counts)
    return corrected_for_chance(observed, chance, votes.counts, counts.sum(), unseen)


def gwet_ac(votes: ItemVotes, distance: Distance) -> Coefficient:
    """Return Gwet's AC1, or with a quadratic distance his AC2.

    In Gwet's model raters guess only on hard items, and those are few if one class dominates. So
    chance *agreement* is in proportion to the spread of the classes.
    """
    if not _pairable_counts(votes).any():
        return Coefficient(None, reason=NO_SECOND_RATER)
    n_classes = votes.votes.shape[1]
    if isinstance(distance, Hamming):  # Each column has the two classes yes and no.
        spread, factor = _by_chance(votes, distance, 1 / votes.sizes), 1.0
    elif n_classes < 2:
        return Coefficient(None, reason=ONE_ANSWER)
    else:
        spread = _by_chance(votes, Nominal(), 1 / votes.sizes)
        every_class = sparse.csr_array(np.ones((1, n_classes)))
        all_distances = distance.within(every_class, np.array([n_classes]))[0]
        factor = (n_classes**2 - all_distances) / (n_classes * (n_classes - 1))
    chance = Term(1 - factor * spread.value, -factor * spread.influence)
    return corrected_for_chance(
        _observed(votes, distance), chance, votes.counts, _pairable_counts(votes).sum()
    )


def krippendorff_alpha(votes: ItemVotes, distance: Distance) -> Coefficient:
    """Return Krippendorff's alpha. It weighs each vote alike, and not each item."""
    counts = _pairable_counts(votes)
    if not counts.any():
        return Coefficient(None, reason=NO_SECOND_RATER)
    observed, chance = _alpha_terms(votes, distance)
    unseen = 0.0 if isinstance(distance, Quadratic) else _unseen_variance(observed, chance, counts)
    return corrected_for_chance(observed, chance, counts, extra_variance=unseen)


def _unseen_variance(observed: Term, chance: Term, counts: np.ndarray) -> float:
    """Return the variance that half an item would add, if its raters all chose a rare class.

    This is Fusion's own adjustment, in the spirit of the items that Agresti and Coull add to a
    proportion. Kappa rests on such items, but a small sample may happen to have none, and would
    then seem very sure of a kappa near 0. If no class is rare, this adds next to nothing.
    """
    if chance.value <= NO_DISAGREEMENT:
        return 0.0
    # A vote for the rarer of two classes is about this far from a random vote.
    to_random = 1 - chance.value / 2
    ratio = observed.value / chance.value
    # Among n items, one more such item lowers the observed disagreement by observed / n, and raises
    # that by chance by 2 × (to_random - chance) / n. Both raise the coefficient.
    change = observed.value + 2 * ratio * max(to_random - chance.value, 0)
    return _UNSEEN_ITEMS * (change / (counts.sum() * chance.value)) ** 2


def ordinal_alpha(votes: ItemVotes) -> Coefficient:
    """Return Krippendorff's alpha at the ordinal level, where a grade stands for its mid-rank."""
    counts = _pairable_counts(votes)
    if not counts.any():
        return Coefficient(None, reason=NO_SECOND_RATER)
    n_votes = counts @ votes.sizes
    shares = counts @ votes.votes / n_votes
    ranks = np.cumsum(shares) - shares / 2
    observed, chance = _alpha_terms(votes, Quadratic(ranks))

    def through_ranks(slopes: np.ndarray) -> np.ndarray:
        """Return each item's influence on a term that has these slopes along the ranks."""
        # One more vote for a grade raises the ranks of all the higher grades, and half its own.
        by_grade = np.cumsum(slopes[::-1])[::-1] - slopes / 2
        return (votes.votes @ by_grade - votes.sizes * (shares @ by_grade)) / n_votes

    weights = counts / np.maximum(votes.sizes - 1, 1) / n_votes
    observed_slopes = _slopes(votes.votes, votes.sizes, weights, ranks) - _slopes(
        votes.split_votes, np.ones(len(votes.split_item)), weights[votes.split_item], ranks
    )
    chance_slopes = 4 * shares * (ranks - shares @ ranks)
    return corrected_for_chance(
        Term(observed.value, observed.influence + through_ranks(observed_slopes)),
        Term(chance.value, chance.influence + through_ranks(chance_slopes)),
        counts,
    )


def _slopes(
    votes: sparse.csr_array, sizes: np.ndarray, weights: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """Differentiate a weighted sum of the rows' quadratic distances by each class's position."""
    return 4 * (positions * (weights * sizes @ votes) - weights * (votes @ positions) @ votes)


def between_raters(votes: ItemVotes, distance: Distance) -> np.ndarray:
    """Return each item's sum of distances over the ordered pairs of different raters."""
    all_pairs = distance.within(votes.votes, votes.sizes)
    if not len(votes.split_item):
        return all_pairs.clip(min=0)
    own_pairs = distance.within(votes.split_votes, np.ones(len(votes.split_item)))
    return (all_pairs - np.bincount(votes.split_item, own_pairs, len(all_pairs))).clip(min=0)


def item_disagreements(votes: ItemVotes, distance: Distance) -> np.ndarray:
    """Return each item's mean distance between two raters. It is 0 if there is only one."""
    return between_raters(votes, distance) / np.maximum(votes.sizes * (votes.sizes - 1), 1)


def _pairable_counts(votes: ItemVotes) -> np.ndarray:
    """Return how often each item occurs, or 0 if it lacks a second rater."""
    return votes.counts * (votes.sizes > 1)


def _observed(votes: ItemVotes, distance: Distance) -> Term:
    """Return the mean disagreement of the items that have two raters or more."""
    counts = _pairable_counts(votes)
    disagreements = item_disagreements(votes, distance)
    mean = counts @ disagreements / counts.sum()
    return Term(mean, (votes.sizes > 1) * (disagreements - mean) / counts.sum())


def _by_chance(votes: ItemVotes, distance: Distance, vote_weights: np.ndarray) -> Term:
    """Return the expected distance between two votes that are drawn from all the items' votes.

    `vote_weights` is (items,) how much each of an item's votes counts.
    """
    weights = votes.counts * vote_weights
    total = weights @ votes.sizes
    to_random = distance.to_random(votes.votes, votes.sizes, weights @ votes.votes / total)
    mean = weights @ to_random / total
    return Term(mean, 2 * vote_weights * (to_random - mean * votes.sizes) / total)


def _alpha_terms(votes: ItemVotes, distance: Distance) -> tuple[Term, Term]:
    """Return Krippendorff's observed and expected disagreement."""
    counts = _pairable_counts(votes)
    n_votes = counts @ votes.sizes
    disagreements = item_disagreements(votes, distance)
    mean = counts * votes.sizes @ disagreements / n_votes
    observed = Term(mean, votes.sizes * (disagreements - mean) / n_votes)
    chance = _by_chance(votes, distance, (votes.sizes > 1).astype(float))
    # Krippendorff draws the two votes without replacement.
    correction = n_votes / (n_votes - 1)
    return observed, Term(correction * chance.value, correction * chance.influence)


def corrected_for_chance(
    observed: Term,
    chance: Term,
    counts: np.ndarray,
    n_compared: float | None = None,
    extra_variance: float = 0.0,
) -> Coefficient:
    """Return 1 - observed / chance, with its interval.

    Args:
        observed, chance: The two disagreements.
        counts: (items,) How often each item occurs.
        n_compared: How many items have two raters, if not all that `counts` has.
        extra_variance: Added to the variance that the items' influences give.
    """
    if chance.value <= NO_DISAGREEMENT:
        return Coefficient(None, reason=ONE_ANSWER)
    ratio = observed.value / chance.value
    n_items = counts.sum() if n_compared is None else n_compared
    if n_items < 2:
        return Coefficient(float(1 - ratio))
    influence = (observed.influence - ratio * chance.influence) / chance.value
    error = np.sqrt(counts @ influence**2 * n_items / (n_items - 1) + extra_variance)
    low, high = coefficient_interval(1 - ratio, error, chance.value, n_items)
    return Coefficient(float(1 - ratio), float(low), float(high))
