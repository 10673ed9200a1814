"""Bland and Altman's (1986, 1999) bias and limits of agreement, for pairs of raters' numbers."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse, special

from fusion.agreement.icc import RatedNumbers
from fusion.agreement.intervals import UPPER_TAIL, t_quantile
from fusion.agreement.pairs import NO_SHARED_ITEM, Pairs
from fusion.core.statistic import AgreementFigure

#: The limits lie this many standard deviations from the bias, and so hold 95% of the differences.
LIMIT_DEVIATIONS = 1.96

MEANINGS = {
    "bias": "The mean of rater's number minus other's.",
    "lower-limit": "About 95% of their differences lie between this and the upper limit.",
    "upper-limit": "About 95% of their differences lie between the lower limit and this.",
}
_ONE_SHARED_ITEM = "the two raters have only one item in common"


def bland_altman_figures(
    numbers: RatedNumbers, pairs: Pairs, raters: tuple[str, ...]
) -> Iterator[AgreementFigure]:
    """Yield each pair's bias and limits of agreement, over the items that both raters measured."""
    # A difference is the same if its item's mean is taken off first, and it keeps more digits.
    centred = numbers.value - numbers.item_means[numbers.item]

    def by_rater(values: np.ndarray) -> sparse.csr_array:
        shape = numbers.n_items, len(raters)
        matrix = sparse.coo_array((values, (numbers.item, numbers.rater)), shape).tocsr()
        return matrix if len(pairs.raters) == len(raters) else matrix[:, pairs.raters]

    is_rated, values, squares = (
        by_rater(np.ones(len(centred))),
        by_rater(centred),
        by_rater(centred**2),
    )
    # The entry [a, b] of each is a sum of rater a's terms, over the items that b also rated.
    sums = (values.T @ is_rated).toarray()
    sums_of_squares = (squares.T @ is_rated).toarray()
    products = (values.T @ values).toarray()
    totals = (sums - sums.T)[pairs.first, pairs.second]
    squared = (sums_of_squares + sums_of_squares.T - 2 * products)[pairs.first, pairs.second]

    for names, n_items, total, squared_total in zip(
        pairs.names(raters), pairs.shared.tolist(), totals.tolist(), squared.tolist(), strict=True
    ):
        yield from _pair_figures(*names, n_items, total, squared_total)


def _pair_figures(
    rater: str, other: str, n_items: float, total: float, squared_total: float
) -> Iterator[AgreementFigure]:
    """Yield one pair's figures, from the sums of its differences and of their squares."""
    if n_items < 2:
        reason = _ONE_SHARED_ITEM if n_items else NO_SHARED_ITEM
        for name in MEANINGS:
            if n_items and name == "bias":
                yield AgreementFigure(name, total, rater=rater, other=other)
            else:
                yield AgreementFigure(name, None, rater=rater, other=other, reason=reason)
        return

    bias = total / n_items
    deviation = np.sqrt(max(squared_total - total * bias, 0) / (n_items - 1))
    bias_margin = t_quantile(n_items - 1) * deviation / np.sqrt(n_items)
    limit_variance = 1 / n_items + LIMIT_DEVIATIONS**2 / (2 * (n_items - 1))
    limit_margin = t_quantile(n_items - 1) * deviation * np.sqrt(limit_variance)
    reach = LIMIT_DEVIATIONS * deviation
    for name, value, margin in (
        ("bias", bias, bias_margin),
        ("lower-limit", bias - reach, limit_margin),
        ("upper-limit", bias + reach, limit_margin),
    ):
        ends = float(value - margin), float(value + margin)
        yield AgreementFigure(name, float(value), *ends, rater=rater, other=other)


def repeatability_figures(readings: RatedNumbers, rater: str) -> Iterator[AgreementFigure]:
    """Yield the limits of agreement between one rater's repeats, which have no order or bias.

    Each limit is Bland and Altman's coefficient of repeatability, with the chi-squared interval of
    a standard deviation.
    """
    degrees = len(readings.value) - readings.n_items
    residuals = readings.value - readings.item_means[readings.item]
    reach = LIMIT_DEVIATIONS * math.sqrt(2 * (residuals @ residuals) / degrees)
    least, most = (
        reach * math.sqrt(degrees / special.chdtri(degrees, tail))
        for tail in (1 - UPPER_TAIL, UPPER_TAIL)
    )
    yield AgreementFigure("lower-limit", -reach, -most, -least, rater=rater, other=rater)
    yield AgreementFigure("upper-limit", reach, least, most, rater=rater, other=rater)
