"""A weighted mean that learns each rater's bias and noise, and sets outliers aside."""

from dataclasses import dataclass, replace

import numpy as np

import fusion

# A rater is another's copy if they agree exactly on this share of their answers, and on this many,
# while under this share of other pairs of answers agree.
_COPIED, _FEWEST_COPIED, _RARE_TIES = 0.9, 8, 0.25


@dataclass(frozen=True)
class RobustMeanOptions:
    bias: bool = fusion.option(True, "For numbers: learn and remove each rater's bias and scale.")
    cutoff: float = fusion.option(
        5.0, "An answer this many standard deviations out is an outlier.", at_least=2
    )
    max_iter: int = fusion.option(500, "The most iterations.", at_least=1)
    tol: float = fusion.option(
        1e-3, "Stop when values and their errors move by this share of those errors.", at_least=0
    )


class RobustMean(fusion.Fuser):
    """A mean of numbers or landmarks that corrects raters' bias, and weighs them by their noise.

    Rater j answers bias_j + scale_j × truth, with Gaussian noise. Its variance is the product of
    the rater's, the item's own, and that of amounts of this size or landmarks of this name. An
    answer far from most others is set aside. The truth is where the typical rater's answers lie,
    unless known items show that all are biased alike.

    Example: fusion fuse scores.csv --answers numbers -m robust-mean -o out.csv
    """

    name = "robust-mean"
    accepts = (fusion.Measurements,)
    supports = frozenset({"missing", "repeated", "known"})
    Options = RobustMeanOptions

    def fuse(
        self, observation: fusion.Measurements, options: RobustMeanOptions, context: fusion.Context
    ) -> fusion.MeasurementEstimate:
        from fusion_auto.rater_model import RaterModel

        voices, voice = _one_voice_each(observation)
        original = _originals(voices)
        is_own = original == np.arange(len(original))
        given = replace(
            voices,
            item=voices.item[is_own],
            rater=voices.rater[is_own],
            values=voices.values[is_own],
        )
        model = RaterModel(given, options.cutoff, options.bias)
        errors = model.standard_errors()
        for iteration in range(1, options.max_iter + 1):
            truth, before = model.truth, errors
            model.step()
            context.progress("Estimating", iteration)
            errors = model.standard_errors()
            moves = np.linalg.norm(model.truth - truth, axis=1) + np.abs(errors - before)
            if converged := bool(np.mean(moves / errors) < options.tol):
                break
        estimate = model.estimate()
        estimate.converged, estimate.iterations = converged, iteration
        assert estimate.outlier is not None
        estimate.outlier = estimate.outlier[np.cumsum(is_own)[original[voice]] - 1]
        if not is_own.all():
            _restore_copies(estimate, voices, original, context)
        return estimate


def _one_voice_each(given: fusion.Measurements) -> tuple[fusion.Measurements, np.ndarray]:
    """With the median of each rater's repeats of an item; and (ratings,) where each went."""
    from fusion.em import group_medians

    is_first = np.diff(given.item * len(given.raters) + given.rater, prepend=-1) > 0
    voice = np.cumsum(is_first) - 1
    if is_first.all():
        return given, voice
    values = np.column_stack([group_medians(axis, voice, voice[-1] + 1) for axis in given.values.T])
    return replace(
        given, item=given.item[is_first], rater=given.rater[is_first], values=values
    ), voice


def _originals(given: fusion.Measurements) -> np.ndarray:
    """(ratings,) The rating that each was copied from, or itself.

    Two raters who always agree to the last digit, where others seldom do, would look perfect.
    """
    order = np.lexsort((given.rater, *given.values.T, given.item))
    one, other = order[:-1], order[1:]
    is_pair = given.item[one] == given.item[other]
    is_tie = is_pair & np.all(given.values[one] == given.values[other], axis=1)
    pairs = given.rater[one[is_tie]] * len(given.raters) + given.rater[other[is_tie]]
    _, pair, ties = np.unique(pairs, return_inverse=True, return_counts=True)
    answers = np.bincount(given.rater)
    fewer = np.minimum(answers[given.rater[one[is_tie]]], answers[given.rater[other[is_tie]]])
    is_copy = is_tie.copy()
    is_copy[is_tie] = ties[pair] >= np.maximum(_COPIED * fewer, _FEWEST_COPIED)
    rest = is_pair & ~is_copy
    original = np.arange(len(order))
    if np.count_nonzero(is_tie & rest) < _RARE_TIES * np.count_nonzero(rest):
        original[order] = order[
            np.maximum.accumulate(np.where(np.append(False, is_copy), 0, original))
        ]
    return original


def _restore_copies(
    estimate: fusion.MeasurementEstimate,
    given: fusion.Measurements,
    original: np.ndarray,
    context: fusion.Context,
) -> None:
    """Give the copies that were left out their originals' figures."""
    is_own = original == np.arange(len(original))
    source = np.arange(len(given.raters))
    source[given.rater[~is_own]] = given.rater[original[~is_own]]
    for name in ("bias", "scale", "noise"):
        if (figures := getattr(estimate, name)) is not None:
            setattr(estimate, name, figures[source])
    twins = [f"{given.raters[s]} and {given.raters[r]}" for r, s in enumerate(source) if s != r]
    context.warn(
        f"These raters' answers are copies, so each pair counts once: {'; '.join(twins[:6])}."
    )
