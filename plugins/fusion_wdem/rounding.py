"""Undo the rounding of features, whose repeated values would look like many tight clusters."""

from __future__ import annotations

import numpy as np

# A feature counts as rounded if it has at least this many distinct values on a grid. With fewer,
# they may be a few exact places, unless the grid's step is 1.
_FEWEST_GRID_VALUES = 5
# A value is on the grid if it misses by no more than this share of a step.
_GRID_TOLERANCE = 1e-3


def jitter_rounded(coordinates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Replace each rounded value by a random one that would round to it.

    `coordinates` is (points, features). Features that do not look rounded keep their values.
    """
    steps = np.array([_grid_step(values) for values in coordinates.T])
    if not steps.any():
        return coordinates
    return coordinates + steps * rng.uniform(-0.5, 0.5, coordinates.shape)


def _grid_step(values: np.ndarray) -> float:
    """Return the step of the grid that a feature was rounded to, or 0 if it does not look so."""
    distinct = np.unique(values)
    has_repeats = len(distinct) < len(values)
    # Two values are a yes and a no, rather than a grid.
    if len(distinct) <= 2 or not has_repeats:
        return 0.0

    gaps = np.diff(distinct)
    step = gaps.min()
    multiples = gaps / step
    is_on_grid = np.allclose(multiples, multiples.round(), rtol=0, atol=_GRID_TOLERANCE)
    if is_on_grid and (len(distinct) >= _FEWEST_GRID_VALUES or step == 1):
        return float(step)
    return 0.0
