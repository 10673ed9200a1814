"""Intraclass correlations, with McGraw and Wong's (1996) names and intervals.

Their formulas need every rater to measure every item. Here the mean squares come from fitting the
items' and the raters' effects to whichever measurements there are, which is Henderson's (1953)
third method. For a complete table that is the usual analysis of variance.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fusion.agreement.coefficients import NO_SECOND_RATER
from fusion.agreement.intervals import f_quantile
from fusion.core.statistic import AgreementFigure

MEANINGS = {
    "icc-1-1": "The reliability of one rater's number, if each item may have its own raters.",
    "icc-a-1": "The reliability of one rater's number, with any offset between raters as error.",
    "icc-c-1": "The reliability of one rater's number, if offsets between raters do not matter.",
    "icc-1-k": "As icc-1-1, but for the mean of an item's raters.",
    "icc-a-k": "As icc-a-1, but for the mean of an item's raters.",
    "icc-c-k": "As icc-c-1, but for the mean of an item's raters.",
}
_ALL_EQUAL = "all the numbers are equal"
_ONE_ITEM = "there is only one item"
_NOT_CROSSED = "the raters share too few items to tell their offsets from their errors"
_NO_SPREAD = "the numbers do not differ between items or images"

# The raters' offsets are solved for until the residual is this share of the first.
_TOLERANCE = 1e-12
_MOST_ITERATIONS = 2000
# A sum of squares that is this small beside the total one is only rounding error.
_ROUNDING = 1e-20

#: An estimate and the two ends of its interval.
_Estimate = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class RatedNumbers:
    """At most one number from each rater for each item. Every item has at least one.

    Attributes:
        item, rater: (numbers,) The index of each number's item and rater.
        value: (numbers,) The numbers.
    """

    item: np.ndarray
    rater: np.ndarray
    value: np.ndarray

    @cached_property
    def sizes(self) -> np.ndarray:
        """(items,) How many numbers each item has."""
        return np.bincount(self.item)

    @property
    def n_items(self) -> int:
        return len(self.sizes)

    @property
    def typical_raters(self) -> float:
        """The harmonic mean of `sizes`, since the variance of an item's mean goes as 1 / size."""
        return float(1 / np.mean(1 / self.sizes))

    @cached_property
    def item_means(self) -> np.ndarray:
        return np.bincount(self.item, self.value) / self.sizes


class _MeanSquare(NamedTuple):
    """One row of an analysis of variance.

    Attributes:
        value: The mean square.
        degrees: Its degrees of freedom.
        size: The factor of its effect's variance in its expectation. In a complete table, that is
            the number of raters for the items' row, and the number of items for the raters' row.
    """

    value: float
    degrees: float
    size: float = 1.0


def icc_figures(numbers: RatedNumbers) -> Iterator[AgreementFigure]:
    """Yield the six intraclass correlations. The last three are for an item's mean."""
    reason = _why_undefined(numbers)
    if reason is not None:
        yield from (AgreementFigure(name, None, reason=reason) for name in MEANINGS)
        return

    # The correlations do not depend on the unit or the origin, and this way no digits are lost.
    centred = numbers.value - numbers.value.mean()
    _, raters = np.unique(numbers.rater, return_inverse=True)
    numbers = RatedNumbers(numbers.item, raters, centred / np.abs(centred).max())
    # The keys are those in the names: one-way, absolute agreement and consistency.
    by_model: dict[str, _Estimate | str] = {"1": _from_f_ratio(*_one_way(numbers))}
    two_way = _two_way(numbers)
    if two_way is None:
        by_model |= {"a": _NOT_CROSSED, "c": _NOT_CROSSED}
    else:
        items, of_raters, error = two_way
        by_model |= {"a": _absolute(items, of_raters, error), "c": _from_f_ratio(items, error)}

    for suffix, n_raters in (("1", 1.0), ("k", numbers.typical_raters)):
        for model, single in by_model.items():
            yield _figure(f"icc-{model}-{suffix}", single, n_raters)


def _why_undefined(numbers: RatedNumbers) -> str | None:
    if not len(numbers.value) or numbers.sizes.max() < 2:
        return NO_SECOND_RATER
    if numbers.n_items < 2:
        return _ONE_ITEM
    return _ALL_EQUAL if np.ptp(numbers.value) == 0 else None


def _figure(name: str, single: _Estimate | str, n_raters: float) -> AgreementFigure:
    """Step one rater's correlation up to that of a mean, by the Spearman-Brown formula."""
    if isinstance(single, str):
        return AgreementFigure(name, None, reason=single)
    stepped: list[float | None] = []
    for correlation in single:
        denominator = 1 + (n_raters - 1) * correlation
        is_defined = denominator > np.sqrt(_ROUNDING)  # This is false for NaN too.
        stepped.append(float(n_raters * correlation / denominator) if is_defined else None)
    value, low, high = stepped
    if value is None:
        return AgreementFigure(name, None, reason="the items differ less than their raters do")
    return AgreementFigure(name, value, low, high)


def _one_way(numbers: RatedNumbers) -> tuple[_MeanSquare, _MeanSquare]:
    """Return the mean squares between and within items. The numbers' mean must be 0."""
    total, n_items, sizes = len(numbers.value), numbers.n_items, numbers.sizes.astype(float)
    between = sizes @ numbers.item_means**2
    size = (total - sizes @ sizes / total) / (n_items - 1)
    within = _sum_of_squares(numbers.value - numbers.item_means[numbers.item], numbers)
    return (
        _MeanSquare(between / (n_items - 1), n_items - 1, size),
        _MeanSquare(within / (total - n_items), total - n_items),
    )


def _two_way(numbers: RatedNumbers) -> tuple[_MeanSquare, _MeanSquare, _MeanSquare] | None:
    """Return the mean squares of items, raters and error, or None if the error has no freedom."""
    from scipy.sparse import csgraph

    item, rater, value = numbers.item, numbers.rater, numbers.value
    total, n_items, n_raters = len(value), numbers.n_items, int(rater.max()) + 1
    # Groups of raters who share no item, even through others, each have their own mean.
    links = sparse.coo_array((np.ones(total), (item, n_items + rater)), (n_items + n_raters,) * 2)
    n_groups, _ = csgraph.connected_components(links, directed=False)
    error_degrees = total - n_items - n_raters + n_groups
    if error_degrees < 1:
        return None

    within_items = value - numbers.item_means[item]
    within_raters = value - (np.bincount(rater, value) / np.bincount(rater))[rater]
    error = _sum_of_squares(within_items - _fitted_offsets(numbers, within_items), numbers)

    def effect(without_it: np.ndarray, n_levels: int, n_other_levels: int) -> _MeanSquare:
        explained = max(_sum_of_squares(without_it, numbers) - error, 0)
        degrees = n_levels - n_groups
        return _MeanSquare(explained / degrees, degrees, (total - n_other_levels) / degrees)

    return (
        effect(within_raters, n_items, n_raters),
        effect(within_items, n_raters, n_items),
        _MeanSquare(error / error_degrees, error_degrees),
    )


def _fitted_offsets(numbers: RatedNumbers, within_items: np.ndarray) -> np.ndarray:
    """Return the part of each deviation from an item's mean that the raters' offsets explain."""
    from scipy.sparse.linalg import LinearOperator, cg

    item, rater = numbers.item, numbers.rater
    workloads = np.bincount(rater)

    def deviations(offsets: np.ndarray) -> np.ndarray:
        of_numbers = offsets[rater]
        return of_numbers - (np.bincount(item, of_numbers) / numbers.sizes)[item]

    normal_matrix = LinearOperator(
        (len(workloads),) * 2, lambda offsets: np.bincount(rater, deviations(offsets)), dtype=float
    )
    offsets, _ = cg(
        normal_matrix,
        np.bincount(rater, within_items),
        rtol=0,
        atol=_TOLERANCE * np.sqrt(len(item)) * np.linalg.norm(within_items),
        maxiter=_MOST_ITERATIONS,
        M=sparse.diags_array(1 / workloads),
    )
    return deviations(offsets)


def _sum_of_squares(residuals: np.ndarray, numbers: RatedNumbers) -> float:
    total = float(residuals @ residuals)
    return total if total > _ROUNDING * (numbers.value @ numbers.value) else 0.0


def _from_f_ratio(items: _MeanSquare, error: _MeanSquare) -> _Estimate | str:
    """Return the correlation that compares the items' mean square with one of error."""
    if items.value == 0 and error.value == 0:
        return _NO_SPREAD

    def correlation(of_items: float) -> float:
        return (of_items - error.value) / (of_items + (items.size - 1) * error.value)

    return (
        correlation(items.value),
        correlation(items.value / f_quantile(items.degrees, error.degrees)),
        correlation(items.value * f_quantile(error.degrees, items.degrees)),
    )


def _absolute(items: _MeanSquare, raters: _MeanSquare, error: _MeanSquare) -> _Estimate | str:
    """Return the correlation for absolute agreement, in which raters' offsets count as error."""
    # This estimates the variance of the offsets plus that of the error.
    disagreement = error.value + (raters.value - error.value) / raters.size

    def correlation(of_items: float) -> float:
        item_variance = (of_items - error.value) / items.size
        total_variance = item_variance + disagreement
        return item_variance / total_variance if total_variance > 0 else np.nan

    value = correlation(items.value)
    if disagreement == 0:
        return value, value, value

    # The items' mean square is compared with this blend of the other two. Satterthwaite's formula
    # gives the blend's degrees of freedom.
    odds = items.size * max(value, 0) / (1 - value) if value < 1 else 1 / _ROUNDING
    of_raters = odds / raters.size * raters.value
    of_error = (1 + odds * (1 - 1 / raters.size)) * error.value
    spread = of_raters**2 / raters.degrees + of_error**2 / error.degrees
    degrees = (of_raters + of_error) ** 2 / spread if spread > 0 else raters.degrees
    return (
        value,
        correlation(items.value / f_quantile(items.degrees, degrees)),
        correlation(items.value * f_quantile(degrees, items.degrees)),
    )
