"""Confusion matrices of many classes, which cost what was observed.

Nearly all the cells of such a row are equal: to zero, or to what a prior gives an unseen error. So
a row is that one value, and the cells that differ from it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# Up to this many classes, matrices are plain arrays, in memory and in the sidecar.
MANY_CLASSES = 256


def is_worth_sparse(raters: int, classes: int, ratings: int) -> bool:
    """Where the ratings outnumber the cells, plain arrays cost less, and are quicker."""
    return classes > MANY_CLASSES and raters * classes**2 > ratings


class SparseConfusion(NDArrayOperatorsMixin):
    """Stands in for a (..., true, observed) array, so that one M-step serves both.

    Arithmetic, sums, diagonals and looking up cells stay sparse. Anything else is done on the plain
    array, and is right but no cheaper.

    Attributes:
        rest: (..., true) The value of each row's other cells.
        keys: (cells,) The rising positions, in the flattened array, of those that have their own.
        values: (cells,)
        rows: (cells,) Their rows' positions in the flattened `rest`.
    """

    def __init__(
        self, rest: np.ndarray, keys: np.ndarray, values: np.ndarray, rows: np.ndarray | None = None
    ) -> None:
        self.rest, self.keys, self.values = rest, keys, values
        self.classes: int = rest.shape[-1]
        self.shape, self.ndim = (*rest.shape, self.classes), rest.ndim + 1
        self.rows = keys // self.classes if rows is None else rows
        self._widened = keys, values

    @classmethod
    def of(cls, array: Any) -> SparseConfusion:
        if isinstance(array, cls):
            return array
        rest = array.min(axis=-1)
        keys = np.flatnonzero(array > rest[..., None])
        return cls(rest, keys, array.ravel()[keys])

    @classmethod
    def summed(cls, raters: int, classes: int, keys: np.ndarray, values: Any) -> SparseConfusion:
        """Zeros, with each value added at its key."""
        keys, cell = np.unique(keys, return_inverse=True)
        return cls(np.zeros((raters, classes)), keys, np.bincount(cell, values, len(keys)))

    def at(self, keys: np.ndarray) -> np.ndarray:
        """The values at some rising positions in the flattened array."""
        if keys is self.keys:
            return self.values
        found = self.rest.ravel()[keys // self.classes]
        if len(keys) > len(self.keys):  # the fewer are looked up among the more
            there, own = _shared(self.keys, keys)
        else:
            own, there = _shared(keys, self.keys)
        found[there] = self.values[own]
        return found

    def _widened_to(self, keys: np.ndarray) -> np.ndarray:
        """`at` keys that include its own. It is kept, as EM adds one prior to every tally."""
        if (widened := self._widened)[0] is not keys:
            self._widened = widened = keys, self.at(keys)
        return widened[1]

    def by_answer(self, answers: np.ndarray) -> np.ndarray:
        """(answers, true) The columns of some answers, each given as rater × classes + observed."""
        order, sorted_answers = self._answer_order
        starts, ends = (np.searchsorted(sorted_answers, answers + step) for step in (0, 1))
        sizes = ends - starts
        cells = order[np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())]
        table = self.rest[answers // self.classes]
        column = np.repeat(np.arange(len(answers)), sizes)
        table[column, self.rows[cells] % self.classes] = self.values[cells]
        return table

    @cached_property
    def _answer_order(self) -> tuple[np.ndarray, np.ndarray]:
        answers = self.rows // self.classes * self.classes + self.keys % self.classes
        order = np.argsort(answers, kind="stable")
        return order, answers[order]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **settings: Any) -> Any:
        if any(isinstance(part, SparseConfusion) for part in settings.get("out", ())):
            del settings["out"]  # as for a tuple, += makes a new one
        whole = [part for part in inputs if isinstance(part, SparseConfusion)]
        is_plain_call = method == "__call__" and not settings and not ufunc.signature
        if not (is_plain_call and ufunc.nout == 1 and all(map(self._fits, inputs))):
            dense = (np.asarray(p) if isinstance(p, SparseConfusion) else p for p in inputs)
            return getattr(ufunc, method)(*dense, **settings)
        widest = max(whole, key=lambda part: len(part.keys))
        keys = union([widest.keys, *(p.keys for p in whole if p._widened[0] is not widest.keys)])
        rows = widest.rows if keys is widest.keys else keys // self.classes
        rests, values = [], []
        for part in inputs:
            if isinstance(part, SparseConfusion):
                rest, own = part.rest, part._widened_to(keys)
            elif np.ndim(part):
                rest = np.broadcast_to(part[..., 0], self.rest.shape)
                own = rest.ravel()[rows]
            else:
                rest = own = part
            rests.append(rest)
            values.append(own)
        return SparseConfusion(ufunc(*rests), keys, ufunc(*values), rows)

    def _fits(self, other: Any) -> bool:
        """Whether it is like this, or is one value for each row or for all."""
        if isinstance(other, SparseConfusion):
            return other.shape == self.shape
        if not isinstance(other, np.ndarray) or not other.ndim:
            return not np.ndim(other)
        return other.shape[-1] == 1 and np.broadcast_shapes(other.shape, self.shape) == self.shape

    def sum(
        self, axis: Any = None, dtype: Any = None, out: Any = None, keepdims: bool = False
    ) -> Any:
        asked = range(self.ndim) if axis is None else np.atleast_1d(axis) % self.ndim
        axes, true, observed = sorted(map(int, asked)), self.ndim - 2, self.ndim - 1
        size = self.rest.size
        if dtype is not None or out is not None or not axes or axes[-1] < true:
            return np.asarray(self).sum(axis, dtype, out, keepdims=keepdims)
        if axes[-1] == observed:
            others = self.classes - np.bincount(self.rows, minlength=size)
            sums = np.where(others, self.rest.ravel(), 0) * others
            sums = (sums + np.bincount(self.rows, self.values, size)).reshape(*self.rest.shape, 1)
        else:
            column = self.rows - self.rows % self.classes + self.keys % self.classes
            own, replaced = (
                np.bincount(column, values, size).reshape(self.rest.shape)
                for values in (self.values, self.rest.ravel()[self.rows])
            )
            others = self.rest.sum(axis=-1, keepdims=True) - replaced
            sums = (own + others)[..., None, :]
        return sums.sum(tuple(axes), keepdims=keepdims)

    def diagonal(self, offset: int = 0, axis1: int = 0, axis2: int = 1) -> np.ndarray:
        if offset or {axis1 % self.ndim, axis2 % self.ndim} != {self.ndim - 2, self.ndim - 1}:
            return np.asarray(self).diagonal(offset, axis1, axis2)
        return self.at(diagonal_keys(self.rest.size, self.classes)).reshape(self.rest.shape)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, int | np.integer) and self.ndim == 3:
            first = range(len(self))[index] * self.classes**2
            cells = slice(*np.searchsorted(self.keys, [first, first + self.classes**2]))
            return SparseConfusion(self.rest[index], self.keys[cells] - first, self.values[cells])
        if isinstance(index, tuple) and len(index) == self.ndim and all(map(_are_places, index)):
            asked = np.ravel_multi_index(index, self.shape)
            keys, place = np.unique(asked, return_inverse=True)
            return self.at(keys)[place.reshape(asked.shape)]
        return np.asarray(self)[index]

    def any(self, *axis: Any, **settings: Any) -> Any:
        return (self != 0).sum(*axis, **settings) > 0

    def all(self, *axis: Any, **settings: Any) -> Any:
        return (self == 0).sum(*axis, **settings) == 0

    def max(self, *axis: Any, **settings: Any) -> Any:
        if axis or settings:
            return np.asarray(self).max(*axis, **settings)
        has_others = np.bincount(self.rows, minlength=self.rest.size) < self.classes
        return np.append(self.values, self.rest.ravel()[has_others]).max()

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        array = np.repeat(self.rest.astype(dtype or self.rest.dtype), self.classes)
        array[self.keys] = self.values
        return array.reshape(self.shape)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)


def diagonal_keys(rows: int, classes: int) -> np.ndarray:
    return np.arange(rows) * classes + np.arange(rows) % classes


def union(sets: Sequence[np.ndarray]) -> np.ndarray:
    """Of rising keys. It is one of the arrays itself if that holds the rest, as is usual in EM."""
    keys = max(sets, key=len)
    for other in (other for other in sets if other is not keys and len(other)):
        place = np.searchsorted(keys, other)
        if (is_new := keys.take(place, mode="clip") != other).any():
            keys = np.insert(keys, place[is_new], other[is_new])
    return keys


def _shared(few: np.ndarray, many: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the keys that both have are among the many, and among the few."""
    place = np.searchsorted(many, few)
    found = np.flatnonzero(many.take(place, mode="clip") == few)
    return place[found], found


def _are_places(index: Any) -> bool:
    is_whole = (
        isinstance(index, int | np.integer | np.ndarray) and np.asarray(index).dtype.kind in "iu"
    )
    return bool(is_whole and np.all(np.asarray(index) >= 0))
