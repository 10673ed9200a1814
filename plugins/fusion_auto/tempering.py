"""Lowering confidence to allow for raters who err together. The likeliest label stays."""

from typing import Any

import numpy as np


def design_effect(ratings: Any, correlation: float) -> Any:
    """Kish's factor: so many correlated ratings are worth `ratings / effect` independent ones."""
    return 1 + correlation * (ratings - 1)


def powered(posterior: Any, power: Any) -> Any:
    """Sparse probabilities raised to a power, or to one for each row, and summing to 1 again."""
    result, sizes = posterior.copy(), np.diff(posterior.indptr)
    if not result.nnz:
        return result
    result.data /= np.repeat(np.maximum.reduceat(result.data, result.indptr[:-1]), sizes)
    result.data **= np.repeat(power, sizes) if np.ndim(power) else power
    result.data /= np.repeat(result.sum(axis=1), sizes)
    return result
