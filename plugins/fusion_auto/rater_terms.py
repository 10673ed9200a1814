"""The terms of `robust-mean`'s model, each with its own step towards a better fit.

In their arguments, each an array by rating: `squares` are residuals' over their variances,
`freedom` is what those would be on average, and `free` is 1 less the rating's share of the truth.
"""

import numpy as np

# The spread of log variances among raters, or among landmarks, before any evidence.
_LOG_VARIANCE = 1.5
# Each rater's step is worked out as if the others stood still, and would overshoot.
_STEP = 0.5


class Offsets:
    """A slope for each rater, with a Gaussian prior about 0 whose variance is learnt."""

    def __init__(self, rater: np.ndarray, values: np.ndarray, variance: float) -> None:
        self.rater, self.values, self.doubt = rater, values, np.zeros(len(values))
        self.variance = self.least = variance

    def step(
        self, errors: np.ndarray, x: np.ndarray, precision: np.ndarray, free: np.ndarray
    ) -> np.ndarray:
        """Towards errors = slope × x. Returns how much of each residual the slopes take up."""
        size, leverage = len(self.values), precision * free * x**2
        evidence = np.bincount(self.rater, leverage, size)
        pull = np.bincount(self.rater, precision * errors * x, size) - self.values / self.variance
        self.doubt = 1 / (evidence + 1 / self.variance)
        self.values = self.values + _STEP * pull * self.doubt
        self.variance = float(
            (self.values @ self.values + self.least) / (evidence @ self.doubt + 1)
        )
        return leverage * self.doubt[self.rater]


class Variances:
    """One for each rater or each name, whose logarithms have a Gaussian prior that is learnt."""

    def __init__(self, owner: np.ndarray, values: np.ndarray) -> None:
        self.owner, self.logs, self.spread = owner, np.log(values), _LOG_VARIANCE
        self.doubt = np.full(len(values), _LOG_VARIANCE)

    def at_ratings(self) -> np.ndarray:
        return np.exp(self.logs)[self.owner]

    def step(self, squares: np.ndarray, freedom: np.ndarray, free: np.ndarray) -> None:
        size = len(self.logs)
        found, expected, evidence = (
            np.bincount(self.owner, own, size) / 2 for own in (squares, freedom, freedom * free)
        )
        slope = found - expected - (self.logs - self.logs.mean()) / self.spread
        curve = np.maximum(found, expected) + 1 / self.spread
        self.logs = (self.logs + _STEP * slope / curve).clip(-60, 60)
        self.doubt = 1 / (evidence + 1 / self.spread)
        self.spread = float(
            (size * self.logs.var() + 2 * _LOG_VARIANCE) / (evidence @ self.doubt + 2)
        )


class PowerLaw:
    """A variance that grows as a power, from 0 to 2, of a positive amount such as a volume.

    On a scale that reaches 0 or below, the power is 0.
    """

    def __init__(self, sizes: np.ndarray, item: np.ndarray, squares: np.ndarray) -> None:
        floor = np.quantile(sizes, 0.1, method="lower")
        is_amount = floor > 0 and sizes.min() >= 0
        logs = np.log(sizes.clip(min=floor)) if is_amount else np.zeros(len(sizes))
        self.logs, self.power = (logs - np.median(logs))[item], 0.0
        if (used := squares > 0).any():
            x = self.logs[used] - self.logs[used].mean()
            self.power = float(np.clip(x @ np.log(squares[used]) / (x @ x + 20), 0, 2))

    def at_ratings(self) -> np.ndarray:
        return np.exp(self.power * self.logs)

    def step(self, squares: np.ndarray, freedom: np.ndarray, free: np.ndarray) -> None:
        # The power's prior is a standard Gaussian.
        slope = (squares - freedom) @ self.logs / 2 - self.power
        curve = np.maximum(squares, freedom) @ self.logs**2 / 2 + 1
        self.power = float(np.clip(self.power + _STEP * slope / curve, 0, 2))
