"""Sparse confusion matrices that are computed when they are used.

If each item has some probability of many classes, then each rating adds to many cells, and all
raters' counts together can take far more memory than the posterior that they come from. Results
need only one rater's matrix at a time, so they compute it, use it and let it go.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fusion.core.sparse_confusion import SparseConfusion


class DeferredConfusion(SparseConfusion):
    """A `SparseConfusion` of floats that holds a way to compute its cells, instead of the cells.

    `computed`, `to_dense` and `SparseConfusion.of` compute the cells afresh, and do not keep them.
    Any other use of the cells computes them once and keeps them.

    Args:
        shape: (..., true, observed) The shape of the matrices.
        compute: A function that returns them. It must be picklable.
    """

    def __init__(self, shape: tuple[int, ...], compute: Callable[[], SparseConfusion]) -> None:
        self.shape = shape
        self.ndim = len(shape)
        self.classes = shape[-1]
        self._compute = compute

    def computed(self) -> SparseConfusion:
        return self._compute()

    def to_dense(self, dtype: Any = None) -> np.ndarray:
        return self.computed().to_dense(dtype)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(float)

    @cached_property
    def _kept(self) -> SparseConfusion:
        return self.computed()

    @cached_property
    def rest(self) -> np.ndarray:  # type: ignore[override]
        return self._kept.rest

    @cached_property
    def keys(self) -> np.ndarray:  # type: ignore[override]
        return self._kept.keys

    @cached_property
    def values(self) -> np.ndarray:  # type: ignore[override]
        return self._kept.values

    @cached_property
    def rows(self) -> np.ndarray:  # type: ignore[override]
        return self._kept.rows
