"""A model of raters for grades, whose errors are mostly near misses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import fusion
from fusion_auto import voices
from fusion_auto.tempering import design_effect

# The raters that are thought possible, in steps of a five-grade scale: how widely their grades
# scatter, and how far they lean. Each also slips anywhere now and then.
_WIDTHS = (0.25, 0.35, 0.5, 0.7, 1, 1.5, 2.5, 5, 50)
_LEANS = np.arange(-6, 7) / 4
_USUAL_LEAN, _SLIPS = 0.4, 0.02
# A rater starts from what the whole panel is like, as if from this many ratings.
_LIKE_THE_PANEL = 5
_CORRELATION = 0.15  # between ratings of one item
_GRADE_PRIOR = 5  # imagined items of each grade
_HALF_TRUST = 10  # ratings by each rater, at which the model and the vote count equally


@dataclass(frozen=True)
class OrdinalOptions:
    max_iter: int = fusion.option(1000, "The most iterations.", at_least=1)
    tol: float = fusion.option(1e-3, "Stop when no probability moves by this much.", at_least=0)
    smoothing: float = fusion.option(
        8.0, "How many ratings of each grade a rater's bell-shaped prior counts for.", above=0
    )


class Ordinal(fusion.Fuser):
    """For grades: learns how far each rater scatters and leans, and gives the median grade.

    It is Dawid and Skene's model, with each confusion matrix pulled towards a bell round the true
    grade. The result lies between the lowest and the highest grade that the item was given.

    Example: fusion fuse grades.csv --answers ordinal -m ordinal -o labels.csv
    """

    name = "ordinal"
    accepts = (fusion.Ratings,)
    supports = frozenset({"missing", "repeated", "known", "rater-prior"})
    Options = OrdinalOptions

    def suits(self, observation: fusion.Ratings) -> bool:
        return observation.ordered

    def fuse(
        self, observation: fusion.Ratings, options: OrdinalOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        from fusion import em

        _refuse_names(observation)
        ratings = voices.one_voice_each(observation)
        raters, grades = len(ratings.raters), len(ratings.classes)
        answers, allowed = em.answer_matrix(ratings), _allowed(ratings)
        bells, log_prior = _bells(grades)
        log_bells = np.log(bells)
        earlier = 0 if ratings.rater_prior is None else ratings.rater_prior
        worth = 1 / design_effect(ratings.sizes, _CORRELATION)[:, None]
        chance = votes = em.with_known(ratings, em.vote_shares(ratings)).toarray()

        for iteration in range(1, options.max_iter + 1):
            weighted = chance * ratings.counts[:, None]
            counts = (answers.T @ weighted).reshape(raters, grades, grades).transpose(
                0, 2, 1
            ) + earlier
            fits = counts.reshape(raters, -1) @ log_bells.T
            fits += log_prior + _LIKE_THE_PANEL * fits.sum(axis=0) / counts.sum()
            expected = (_softmax(fits) @ bells).reshape(counts.shape)
            confusion = em.normalised(counts + options.smoothing * expected)
            scores = answers @ np.log(confusion).transpose(0, 2, 1).reshape(-1, grades)
            scores += np.log(weighted.sum(axis=0) + _GRADE_PRIOR)
            before, chance = chance, _softmax(np.where(allowed, scores * worth, -np.inf))
            context.progress("Estimating", iteration)
            if converged := bool(np.abs(chance - before).max() < options.tol):
                break
        trust = _trust(ratings)[:, None]
        chance = trust * chance + (1 - trust) * votes
        posterior = em.with_known(ratings, chance)
        return fusion.LabelEstimate(
            posterior,
            em.count_confusion(observation, posterior),
            ranking=_medians(chance),
            converged=converged,
            iterations=iteration,
        )


def _refuse_names(ratings: fusion.Ratings) -> None:
    are_numbers = all(
        str(label).lstrip("-").replace(".", "", 1).isdecimal() for label in ratings.classes
    )
    if not (ratings.ordered or are_numbers) or len(ratings.classes) > 101:
        raise fusion.OptionError(
            "ordinal needs up to 101 grades, in order: numbers, or labels that --grades lists."
        )


def _trust(ratings: fusion.Ratings) -> np.ndarray:
    """(items,) The model's share beside the vote's, by how much is known of the item's raters."""
    seen = np.bincount(ratings.rater, ratings.per_rating(ratings.counts), len(ratings.raters))
    if ratings.rater_prior is not None:
        seen = seen + ratings.rater_prior.sum(axis=(1, 2))
    usual = np.add.reduceat(seen[ratings.rater], ratings.starts[:-1]) / ratings.sizes
    return usual / (usual + _HALF_TRUST)


def _allowed(ratings: fusion.Ratings) -> np.ndarray:
    """(items, grades) From the lowest that was given to the highest, or the known one."""
    low, high = (f.reduceat(ratings.label, ratings.starts[:-1]) for f in (np.minimum, np.maximum))
    if ratings.known is not None:
        low, high = (np.where(ratings.known < 0, end, ratings.known) for end in (low, high))
    grades = np.arange(len(ratings.classes))
    return (grades >= low[:, None]) & (grades <= high[:, None])


def _bells(grades: int) -> tuple[np.ndarray, np.ndarray]:
    """(bells, true × observed) confusion matrices, and the log of each one's prior."""
    step = max(1.0, grades / 5) ** 0.5  # on a longer scale, raters are more steps apart
    higher = (np.arange(grades) - np.arange(grades)[:, None]) / step
    width, lean = (grid.reshape(-1, 1, 1) for grid in np.meshgrid(_WIDTHS, _LEANS))
    bells = (1 - _SLIPS) * _softmax(-(((higher - lean) / width) ** 2)) + _SLIPS / grades
    return bells.reshape(len(bells), -1), -0.5 * (lean.ravel() / _USUAL_LEAN) ** 2


def _softmax(scores: np.ndarray) -> np.ndarray:
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


def _medians(chance: np.ndarray) -> Any:
    """(items, grades) Marks the grade with the least expected error, or those that tie for it."""
    up_to = chance.cumsum(axis=1)
    is_median = (up_to >= 0.5 - 1e-9) & (up_to - chance <= 0.5 + 1e-9)
    # Between two grades that tie, every grade is a median. Those nearest the mean are kept.
    grades = np.arange(chance.shape[1])
    gaps = np.where(is_median, np.abs(grades - (chance @ grades)[:, None]), np.inf)
    return 1.0 * (gaps <= gaps.min(axis=1, keepdims=True) + 1e-9)
