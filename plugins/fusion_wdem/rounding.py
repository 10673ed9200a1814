"""Undoing rounding, whose repeated values look like many tight clusters."""

import numpy as np

# With fewer distinct values, a feature that is not in whole numbers may be several exact places.
_PLAINLY_A_GRID = 5


def unrounded(coordinates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Move each rounded value to a random one that would round to it."""
    steps = np.array([_step(values) for values in coordinates.T])
    if not steps.any():
        return coordinates
    return coordinates + steps * rng.uniform(-0.5, 0.5, coordinates.shape)


def _step(values: np.ndarray) -> float:
    """The spacing of the grid that a feature's values repeat on, or 0. A yes or no is no grid."""
    gaps = np.diff(np.unique(values))
    if not 2 <= len(gaps) < len(values) - 1:
        return 0.0
    multiples = gaps / gaps.min()
    if not np.allclose(multiples, multiples.round(), rtol=0, atol=1e-3):
        return 0.0
    return float(gaps.min()) if len(gaps) + 1 >= _PLAINLY_A_GRID or gaps.min() == 1 else 0.0
