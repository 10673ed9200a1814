"""What the formulas for 95% intervals share."""

from typing import Any

import numpy as np
from scipy import special

CONFIDENCE = 0.95
#: An interval's upper end is this quantile.
UPPER_TAIL = (1 + CONFIDENCE) / 2
# A variance that is this small beside the disagreement itself is only rounding error.
_ROUNDING = 1e-20


def t_quantile(degrees_of_freedom: Any) -> Any:
    """Return how many standard errors an interval reaches to either side, by Student's t."""
    return special.stdtrit(degrees_of_freedom, UPPER_TAIL)


def f_quantile(numerator_degrees: float, denominator_degrees: float) -> float:
    """Return the quantile of the F distribution that ends an interval."""
    return float(special.fdtri(numerator_degrees, denominator_degrees, UPPER_TAIL))


def coefficient_interval(value: Any, error: Any, chance: Any, n_items: Any) -> tuple[Any, Any]:
    """Return the interval of a coefficient of the form 1 - observed / chance disagreement.

    The usual interval, value ± t × error, is too short towards 0 if agreement is high, and has no
    width at all if it is perfect. So this is Wilson's interval for the observed disagreement, as a
    proportion of as many trials as would give it this standard error (Korn and Graubard 1998). In
    a large sample the two are the same. The arguments may be arrays.

    Args:
        value: The coefficient.
        error: Its standard error.
        chance: The disagreement by chance, on a scale where the most that is possible is 1.
        n_items: How many items there are. It must be at least 2.
    """
    observed = np.clip((1 - value) * chance, 0, 1)
    variance = (error * chance) ** 2
    is_measured = (variance > _ROUNDING * observed) & (observed < 1)
    trials = np.where(
        is_measured, observed * (1 - observed) / np.where(is_measured, variance, 1), n_items
    )
    spread = t_quantile(n_items - 1) ** 2 / trials
    middle = (observed + spread / 2) / (1 + spread)
    half_width = np.sqrt(spread * observed * (1 - observed) + spread**2 / 4) / (1 + spread)
    low = np.maximum(1 - (middle + half_width) / chance, -1)
    high = 1 - (middle - half_width) / chance
    return np.minimum(low, value), np.clip(high, value, 1)
