"""Average figures over images, with intervals from a bootstrap of whole images."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fusion.agreement import icc
from fusion.agreement.assessment import FEW_IMAGES
from fusion.agreement.intervals import CONFIDENCE, t_quantile
from fusion.core.running import Context
from fusion.core.statistic import AgreementFigure

_RESAMPLES = 2000
# More images than this are dealt into this many groups, which are resampled instead.
_MOST_UNITS = 1000
# No interval reaches past the values that its statistic can have.
_SHARE = (0.0, 1.0)
_DISTANCE = (0.0, np.inf)
_COEFFICIENT = (-np.inf, 1.0)
_LIMITS = {
    "dice": _SHARE,
    "surface-dice": _SHARE,
    "conformity-index": _SHARE,
    "f-score": _SHARE,
    "percent-agreement": _SHARE,
    "fleiss-kappa": _COEFFICIENT,
    "cohen-kappa": _COEFFICIENT,
    "krippendorff-alpha": _COEFFICIENT,
    "gwet-ac": _COEFFICIENT,
    **dict.fromkeys(icc.MEANINGS, _COEFFICIENT),
    "hausdorff-95": _DISTANCE,
    "landmark-error": _DISTANCE,
}


def over_images(figures: Iterable[AgreementFigure], context: Context) -> list[AgreementFigure]:
    """Average each statistic, label and pair over the images that have a value for it.

    Args:
        figures: The images' own figures, with at most one of each sort for an image. Each counts by
            its `weight`, so a ratio whose weight is its denominator is pooled and not averaged.
        context: Gives the seed.

    Returns:
        Figures with no image. One that only a single image has a value for has no interval.
    """
    groups = defaultdict(list)
    for figure in figures:
        groups[figure.statistic, figure.label, figure.rater, figure.other].append(figure)

    draws_by_size: dict[int, np.ndarray] = {}
    averages = []
    for group in groups.values():
        defined = [figure for figure in group if figure.value is not None and figure.weight > 0]
        if not defined:
            averages.append(replace(group[0], image=None))
            continue
        weights = np.array([figure.weight for figure in defined], float)
        totals = weights * [figure.value for figure in defined]
        totals, weights = _in_groups(totals, weights, context)
        if len(totals) not in draws_by_size:
            draws_by_size[len(totals)] = _draws(len(totals), context)
        limits = _LIMITS.get(defined[0].statistic, (-np.inf, np.inf))
        low, high = _interval(totals, weights, draws_by_size[len(totals)], limits)
        mean = float(totals.sum() / weights.sum())
        weight = float(weights.sum())
        averages.append(
            replace(defined[0], image=None, value=mean, low=low, high=high, weight=weight)
        )
    return averages


def _in_groups(
    totals: np.ndarray, weights: np.ndarray, context: Context
) -> tuple[np.ndarray, np.ndarray]:
    """Add very many images up in random groups, so that the bootstrap's cost has a limit."""
    if len(totals) <= _MOST_UNITS:
        return totals, weights
    groups = context.rng().permutation(len(totals)) % _MOST_UNITS
    return np.bincount(groups, totals), np.bincount(groups, weights)


def _draws(n_images: int, context: Context) -> np.ndarray:
    """Return a (resamples, images) array of how often each image is drawn."""
    chances = np.full(n_images, 1 / n_images)
    return context.rng().multinomial(n_images, chances, _RESAMPLES).astype(float)


def _interval(
    totals: np.ndarray, weights: np.ndarray, draws: np.ndarray, limits: tuple[float, float]
) -> tuple[float | None, float | None]:
    """Return the bootstrap interval of the ratio sum(totals) / sum(weights).

    It is Efron's (1987) accelerated percentile interval, which follows the skew of figures such as
    Dice. It takes its levels from Student's t, since otherwise a small study's would be too narrow
    (Hesterberg 2015). With few images, it is widened to hold Student's interval too.
    """
    from scipy.special import ndtr, ndtri

    n_images = len(totals)
    if n_images < 2:
        return None, None
    mean = totals.sum() / weights.sum()
    influence = totals - mean * weights
    if np.allclose(totals / weights, mean, rtol=1e-12, atol=0):
        return float(mean), float(mean)

    resampled = draws @ totals / (draws @ weights)
    is_tied = np.isclose(resampled, mean, rtol=1e-12, atol=0)
    share_below = np.mean((resampled < mean) & ~is_tied) + np.mean(is_tied) / 2
    bias = ndtri(np.clip(share_below, 1 - CONFIDENCE, CONFIDENCE))
    acceleration = (influence**3).sum() / (6 * (influence**2).sum() ** 1.5)
    reach = np.sqrt(n_images / (n_images - 1)) * t_quantile(n_images - 1)
    shifted = bias + np.array([-reach, reach])
    # With very few images the denominator would reach 0, where the level is already 0 or 1.
    levels = ndtr(bias + shifted / np.maximum(1 - acceleration * shifted, 1e-6))
    low, high = np.quantile(resampled, levels)
    if n_images < FEW_IMAGES:
        # A resampled mean never leaves the range of the values, but the true mean well may.
        margin = reach * np.sqrt(influence @ influence) / weights.sum()
        least, most = limits
        low, high = min(low, max(mean - margin, least)), max(high, min(mean + margin, most))
    return float(min(low, mean)), float(max(high, mean))
