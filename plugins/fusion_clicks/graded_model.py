"""EM for: log-odds of yes = the class's level + the rater's offset + its spread × item's grade."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import bdtrc, entr, expit, log_expit, logit

import fusion
from fusion_clicks import votes

# Grades of visibility, in standard deviations, and their probabilities.
_GRADES = np.linspace(-2.4, 2.4, 9)
_GRADE_WEIGHTS = np.exp(-(_GRADES**2) / 2) / np.exp(-(_GRADES**2) / 2).sum()
# The fainter and the clearer half each have their own spread: faint objects trail off further.
_HALVES = np.array([_GRADES.clip(max=0), _GRADES.clip(min=0)])
# Set by hand on the public and simulated sets. docs/constants.md has what each is worth.
# Raters' errors are not independent, so an item's evidence grows no further than this many.
_MOST_RATERS = 60
# By chance, a false item draws this many raters, and at most this share of them.
_CHANCE_RATERS, _CHANCE_SHARE = 1.5, 0.15
# Normal priors on log-odds: of a click on a real object; of how far a grade moves that; and of a
# rater's offsets for false and real items, which go together since eager raters click on both.
_REAL_LEVEL, _LEVEL_VARIANCE = 0.6, 1.0
_SPREAD, _SPREAD_VARIANCE = 0.6, 0.25
_RATER_PRECISION = np.linalg.inv([[1.0, 0.4], [0.4, 1.0]])
# Imagined false and real items, and the least log-odds by which real ones draw more clicks.
_CLASS_PRIOR = np.array([1.0, 2.0])
_LEAST_GAP = 1.0
_BLOCK = 8192  # items at a time, so that their scores stay in the cache
# A class of artefacts must gain this much log-likelihood, and more for each item in proportion to
# the variance of real objects' visibility: where that is wide, weak items may be faint objects.
_ARTEFACT_PENALTY, _ARTEFACT_PENALTY_AN_ITEM = 3.0, 0.25


@dataclass(frozen=True, eq=False)
class GradedFit:
    real: np.ndarray  # (items,) The probability of being real
    rates: np.ndarray  # (raters, 2) Of saying yes to a false item, and to a real one
    prior: np.ndarray
    criterion: float  # comparable between fits of the same ratings
    iterations: int
    converged: bool


@dataclass
class _Odds:
    """Arrays of length 2 are for false and real items. Only `learnt` levels and spreads move."""

    learnt: np.ndarray
    centre: np.ndarray
    level: np.ndarray
    spread: np.ndarray  # (class, half)
    offset: np.ndarray  # (raters, 2)
    laplace_term: float = 0.0  # Laplace's term for what the offsets could have fitted by luck

    def table(self) -> np.ndarray:
        """(raters, class, grade)"""
        return (self.level + self.offset)[:, :, None] + self.spread @ _HALVES

    def newton_step(self, said: np.ndarray) -> None:
        """A Newton step, from (raters, answer, class, grade) expected counts."""
        yes, asked = expit(self.table()), said.sum(axis=1)
        residuals, information = said[:, 1] - asked * yes, asked * yes * (1 - yes)
        gradient, curvature = residuals.sum(axis=2), information.sum(axis=2)
        # Levels and offsets trade against each other, so solve for both, eliminating the offsets.
        inverse = np.linalg.inv(curvature[:, :, None] * np.eye(2) + _RATER_PRECISION)
        own = np.einsum("rij,rj->ri", inverse, gradient - self.offset @ _RATER_PRECISION)
        coupling = inverse * curvature[:, None, :]
        hessian = np.diag(curvature.sum(axis=0) + 1 / _LEVEL_VARIANCE) - np.einsum(
            "ri,rij->ij", curvature, coupling
        )
        rest = (gradient - curvature * own).sum(axis=0) - (
            self.level - self.centre
        ) / _LEVEL_VARIANCE
        step, learnt = np.zeros(2), self.learnt
        step[learnt] = np.linalg.solve(hessian[learnt][:, learnt], rest[learnt]).clip(-1, 1)
        self.offset += (own - coupling @ step).clip(-1, 1)
        if not learnt[0]:
            self.offset[:, 0] -= np.average(self.offset[:, 0], weights=curvature[:, 0] + 1e-9)
        self.level += step
        self.level[1] = max(self.level[1], self.level[0] + _LEAST_GAP)
        spread_step = residuals.sum(axis=0) @ _HALVES.T - (self.spread - _SPREAD) / _SPREAD_VARIANCE
        spread_step /= information.sum(axis=0) @ _HALVES.T**2 + 1 / _SPREAD_VARIANCE
        self.spread = (self.spread + spread_step).clip(0, 4) * learnt[:, None]
        self.laplace_term = -np.log(np.linalg.det(inverse @ _RATER_PRECISION)).sum() / 2

    def penalty(self) -> float:
        offsets = (self.offset @ _RATER_PRECISION * self.offset).sum()
        levels = ((self.level - self.centre) ** 2).sum() / _LEVEL_VARIANCE
        spreads = ((self.spread - _SPREAD)[self.learnt] ** 2).sum() / _SPREAD_VARIANCE
        return (offsets + levels + spreads) / 2 + self.laplace_term


def fit_graded(ratings: fusion.Ratings, artefacts: bool, max_iter: int, tol: float) -> GradedFit:
    """Without `artefacts`, the false class stays at the level of chance, with no spread."""
    counts, raters, share = ratings.counts, len(ratings.raters), votes.yes_share(ratings)
    cells = ratings.rater * 2 + ratings.label
    tempered = ratings.per_rating(np.minimum(1, _MOST_RATERS / ratings.sizes))
    answers = sparse.csr_array(
        (tempered, cells, ratings.starts.astype(cells.dtype)), (len(counts), 2 * raters)
    )
    by_chance = min(_CHANCE_SHARE, _CHANCE_RATERS / np.average(ratings.sizes, weights=counts))
    fresh_starts = [
        np.where(share > at, 0.99, 0.01)
        for at in (2.5 * by_chance, np.quantile(share, [0.1, 0.9]).mean())
    ]
    real = fresh_starts[artefacts]
    if ratings.start is not None:
        # Earlier probabilities came from one of the two models, and suit only that one.
        earlier = votes.resumed(ratings, real)
        if np.argmin([np.abs(earlier - start).sum() for start in fresh_starts]) == artefacts:
            real = earlier

    weights = votes.two_columns(real) * counts[:, None]
    centre, learnt = np.array([logit(by_chance), _REAL_LEVEL]), np.array([artefacts, True])
    level = logit((share @ weights + expit(centre)) / (weights.sum(axis=0) + 1))
    odds = _Odds(
        learnt,
        centre,
        np.where(learnt, level, centre),
        np.outer(learnt, [_SPREAD] * 2),
        np.zeros((raters, 2)),
    )
    selection = np.zeros(len(share)) if artefacts else _selection(ratings, share, by_chance)
    spans = [slice(first, first + _BLOCK) for first in range(0, len(counts), _BLOCK)]
    blocks = [(answers[span], counts[span], selection[span]) for span in spans]
    for iteration in range(1, max_iter + 1):
        prior = (counts @ votes.two_columns(real) + _CLASS_PRIOR) / (
            counts.sum() + _CLASS_PRIOR.sum()
        )
        table = odds.table()
        logs = log_expit(np.stack([-table, table], axis=1)).reshape(2 * raters, -1)
        log_prior = np.log(np.outer(prior, _GRADE_WEIGHTS)).reshape(-1, 1)
        reals, said, likelihood = [], np.zeros_like(logs), 0.0
        for own, times, selected in blocks:
            joint, total = _joint(own, logs, log_prior, selected)
            reals.append(joint[len(_GRADES) :].sum(axis=0).clip(0, 1))
            said += own.T @ (joint * times).T
            likelihood += times @ total
        before, real = real, np.concatenate(reals)
        if converged := iteration > 2 and np.abs(real - before).max() < tol:
            break
        odds.newton_step(said.reshape(raters, 2, 2, -1))

    criterion = likelihood + _CLASS_PRIOR @ np.log(prior) - odds.penalty()
    if artefacts:
        # As in the integrated completed likelihood, classes that overlap are not believed in.
        overlap = entr(votes.two_columns(real)).sum(axis=1)
        criterion -= _ARTEFACT_PENALTY + counts @ (
            overlap + _ARTEFACT_PENALTY_AN_ITEM * np.mean(odds.spread[1] ** 2)
        )
    return GradedFit(
        real, expit(table) @ _GRADE_WEIGHTS, prior, float(criterion), iteration, bool(converged)
    )


def _joint(
    answers: sparse.csr_array, logs: np.ndarray, log_prior: np.ndarray, selection: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(class × grade, items) probabilities, and each item's log-likelihood."""
    scores = np.ascontiguousarray((answers @ logs).T) + log_prior
    scores[: len(_GRADES)] += selection
    top = scores.max(axis=0)
    joint = np.exp(scores - top)
    total = joint.sum(axis=0)
    return joint / total, top + np.log(total)


def _selection(ratings: fusion.Ratings, share: np.ndarray, by_chance: float) -> np.ndarray:
    """(items,) How much likelier a false item's votes are, given that it became a candidate.

    Clustering seldom proposes what fewer than two raters clicked. Where a table shows that, the
    absence of such items must not count against there being false ones. It cannot overturn a
    majority, since with very few raters every item would then pass for false.
    """
    if np.mean(share * ratings.sizes < 1.5) > 0.1:
        return np.zeros(len(share))
    return np.where(share < 0.5, -np.log(bdtrc(1, ratings.sizes.clip(min=2), by_chance)), 0)
