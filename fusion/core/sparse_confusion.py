"""Confusion matrices of many classes, stored in proportion to what was observed.

Nearly all the cells of a row of such a matrix are equal: to zero, or to what a prior gives an
unseen error. So a row is stored as that one value, and the cells that differ from it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fusion.core.errors import PluginWarning
from fusion.core.notices import warn
from fusion.core.sorted_keys import find_all, shared_positions, union

# Up to this many classes, matrices are plain arrays, in memory and in the sidecar.
MANY_CLASSES = 256

# These numpy functions only read an attribute or call a method, so they need no dense array.
_DELEGATING_FUNCTIONS = frozenset(
    {np.shape, np.ndim, np.size, np.result_type, np.sum, np.any, np.all, np.max, np.amax}
)


def is_worth_sparse(raters: int, classes: int, ratings: int) -> bool:
    """Say whether sparse matrices suit a problem of this size.

    Where the ratings outnumber the cells, plain arrays take less memory and are quicker.
    """
    return classes > MANY_CLASSES and raters * classes**2 > ratings


def diagonal_keys(rows: int, classes: int) -> np.ndarray:
    """Return the keys of the diagonal cells of square matrices that have `rows` rows in all."""
    return np.arange(rows) * classes + np.arange(rows) % classes


def dense(matrices: Any) -> np.ndarray:
    """Return confusion matrices as a plain array, whether they are sparse or plain already."""
    if isinstance(matrices, SparseConfusion):
        return matrices.to_dense()
    return np.asarray(matrices)


def in_same_form(first: Any, second: Any) -> tuple[Any, Any]:
    """Return two sets of matrices unchanged if both are sparse, and otherwise both dense."""
    if isinstance(first, SparseConfusion) and isinstance(second, SparseConfusion):
        return first, second
    return dense(first), dense(second)


class SparseConfusion(NDArrayOperatorsMixin):
    """A stand-in for a read-only (..., true, observed) array, so that one M-step serves both.

    These operations need no dense array:

    - elementwise arithmetic with a scalar, a value for each row, or other sparse matrices;
    - `sum`, `any` and `all` over the true or observed axis, `diagonal`, and the overall `max`;
    - indexing by one integer, or by non-negative integers on every axis.

    Fusion's own code calls `to_dense` or `np.asarray` for anything else. Plugins may treat this as
    any array, so every other operation still works: it falls back on a dense copy, and gives a
    `PluginWarning`.

    Attributes:
        rest: (..., true) The value of those cells of each row that are not stored.
        keys: (cells,) The stored cells' positions in the flattened array, in rising order.
        values: (cells,) The stored cells' values.
        rows: (cells,) The stored cells' rows, as positions in the flattened `rest`.
    """

    # The keys that `at_superset` was last given, and its answer.
    _widened: tuple[np.ndarray, np.ndarray] | tuple[None, None] = (None, None)

    def __init__(
        self, rest: np.ndarray, keys: np.ndarray, values: np.ndarray, rows: np.ndarray | None = None
    ) -> None:
        self.rest = rest
        self.keys = keys
        self.values = values
        self.classes: int = rest.shape[-1]
        self.shape: tuple[int, ...] = (*rest.shape, self.classes)
        self.ndim: int = len(self.shape)
        self.rows = keys // self.classes if rows is None else rows

    @staticmethod
    def of(matrices: Any) -> SparseConfusion:
        """Return matrices in sparse form. For a plain array, `rest` is each row's minimum."""
        if isinstance(matrices, SparseConfusion):
            return matrices.computed()
        rest = matrices.min(axis=-1)
        keys = np.flatnonzero(matrices > rest[..., None])
        return SparseConfusion(rest, keys, matrices.ravel()[keys])

    @staticmethod
    def summed(raters: int, classes: int, keys: np.ndarray, values: Any) -> SparseConfusion:
        """Return matrices of zeros, with each value added at its key. Keys may repeat."""
        distinct_keys, cell = np.unique(keys, return_inverse=True)
        sums = np.bincount(cell, values, len(distinct_keys))
        return SparseConfusion(np.zeros((raters, classes)), distinct_keys, sums)

    def computed(self) -> SparseConfusion:
        """Return these matrices with their cells in memory. See `DeferredConfusion`."""
        return self

    @property
    def dtype(self) -> np.dtype:
        return self.rest.dtype

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    # Explicit conversions to plain arrays.

    def to_dense(self, dtype: Any = None) -> np.ndarray:
        """Return a new plain array with every cell."""
        array = np.repeat(self.rest.astype(dtype or self.dtype), self.classes)
        array[self.keys] = self.values
        return array.reshape(self.shape)

    @cached_property
    def cached_dense(self) -> np.ndarray:
        """The result of `to_dense`, which is made on first use and then kept."""
        return self.to_dense()

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        """Answer `np.asarray`. That is an explicit request, so it gives no warning."""
        return self.to_dense(dtype)

    def dense_rows(self, rows: np.ndarray) -> np.ndarray:
        """Return some rows, given as positions in the flattened `rest`, as (rows, observed)."""
        table = np.repeat(self.rest.ravel()[rows, None], self.classes, axis=1)
        table_row, cells = find_all(rows, self.rows)
        table[table_row, self.keys[cells] % self.classes] = self.values[cells]
        return table

    def dense_columns(self, answers: np.ndarray) -> np.ndarray:
        """Return some columns, each given as rater × classes + observed, as (answers, true)."""
        order, sorted_answers = self._cells_by_answer
        table = self.rest[answers // self.classes]
        table_row, places = find_all(answers, sorted_answers)
        cells = order[places]
        table[table_row, self.rows[cells] % self.classes] = self.values[cells]
        return table

    @cached_property
    def _cells_by_answer(self) -> tuple[np.ndarray, np.ndarray]:
        """The order that sorts the stored cells by column, and their columns in that order."""
        answers = self._columns()
        order = np.argsort(answers, kind="stable")
        return order, answers[order]

    def _columns(self) -> np.ndarray:
        """Return each stored cell's column, as rater × classes + observed."""
        return self.rows // self.classes * self.classes + self.keys % self.classes

    # Looking up cells.

    def at(self, keys: np.ndarray) -> np.ndarray:
        """Return the values at some rising positions in the flattened array."""
        if keys is self.keys:
            return self.values
        values = self.rest.ravel()[keys // self.classes]
        asked, stored = shared_positions(keys, self.keys)
        values[asked] = self.values[stored]
        return values

    def at_superset(self, keys: np.ndarray) -> np.ndarray:
        """Return `at(keys)`, for keys that include all the stored ones.

        The answer is remembered, since EM adds the same prior to a tally in every iteration.
        """
        remembered_keys, values = self._widened
        if values is None or remembered_keys is not keys:
            values = self.at(keys)
            self._widened = keys, values
        return values

    def is_known_subset_of(self, keys: np.ndarray) -> bool:
        """Say whether `at_superset` was last given this very array, which so has all our keys."""
        return self._widened[0] is keys

    def diagonal(self, offset: int = 0, axis1: int = 0, axis2: int = 1) -> np.ndarray:
        """Return a diagonal, as `ndarray.diagonal` does."""
        axes = {axis1 % self.ndim, axis2 % self.ndim}
        if offset or axes != {self.ndim - 2, self.ndim - 1}:
            return self.dense_with_warning("This .diagonal()").diagonal(offset, axis1, axis2)
        keys = diagonal_keys(self.rest.size, self.classes)
        return self.at(keys).reshape(self.rest.shape)

    def __getitem__(self, index: Any) -> Any:
        """Return one rater's sparse matrix, one plain row of a single matrix, or some cells."""
        if isinstance(index, int | np.integer) and self.ndim in (2, 3):
            position = range(len(self))[index]  # This counts negatives from the end, or raises.
            if self.ndim == 3:
                return self._matrix_of(position)
            return self.dense_rows(np.array([position]))[0]
        is_for_every_axis = isinstance(index, tuple) and len(index) == self.ndim
        if is_for_every_axis and all(_are_positions(part) for part in index):
            asked = np.ravel_multi_index(index, self.shape)
            keys, places = np.unique(asked, return_inverse=True)
            return self.at(keys)[places.reshape(asked.shape)]
        return self.dense_with_warning("Indexing by a slice, list, mask or the like")[index]

    def _matrix_of(self, rater: int) -> SparseConfusion:
        """Return one rater's (true, observed) matrix."""
        first_key = rater * self.classes**2
        start, stop = np.searchsorted(self.keys, [first_key, first_key + self.classes**2])
        keys = self.keys[start:stop] - first_key
        return SparseConfusion(self.rest[rater], keys, self.values[start:stop])

    # Reductions. Their parameters are those of a plain array's.

    def sum(
        self, axis: Any = None, dtype: Any = None, out: Any = None, keepdims: bool = False
    ) -> Any:
        """Return the sums over some axes, as a plain array or a number."""
        if axis is None:
            axes = list(range(self.ndim))
        else:
            axes = sorted(int(number) % self.ndim for number in np.atleast_1d(axis))
        true_axis, observed_axis = self.ndim - 2, self.ndim - 1
        if dtype is None and out is None:
            if observed_axis in axes:
                return self._row_sums().sum(tuple(axes), keepdims=keepdims)
            if true_axis in axes:
                return self._column_sums().sum(tuple(axes), keepdims=keepdims)
        operation = "A sum, any or all over raters alone, or with dtype or out,"
        return self.dense_with_warning(operation).sum(axis, dtype, out, keepdims=keepdims)

    def _unstored_in_rows(self) -> np.ndarray:
        """Return how many cells of each row have the value `rest`, in a flat array."""
        return self.classes - np.bincount(self.rows, minlength=self.rest.size)

    def _row_sums(self) -> np.ndarray:
        """Return the (..., true, 1) sums over the observed axis."""
        unstored = self._unstored_in_rows()
        # Where every cell is stored, `rest` means nothing, and may be infinite or NaN.
        sums = np.where(unstored, self.rest.ravel(), 0) * unstored
        sums = sums + np.bincount(self.rows, self.values, self.rest.size)
        return sums.reshape(*self.rest.shape, 1)

    def _column_sums(self) -> np.ndarray:
        """Return the (..., 1, observed) sums over the true axis."""
        columns, shape = self._columns(), self.rest.shape
        stored = np.bincount(columns, self.values, self.rest.size).reshape(shape)
        replaced = np.bincount(columns, self.rest.ravel()[self.rows], self.rest.size).reshape(shape)
        unstored = self.rest.sum(axis=-1, keepdims=True) - replaced
        return (stored + unstored)[..., None, :]

    def any(self, *arguments: Any, **settings: Any) -> Any:
        return (self != 0).sum(*arguments, **settings) > 0

    def all(self, *arguments: Any, **settings: Any) -> Any:
        return (self == 0).sum(*arguments, **settings) == 0

    def max(self, *arguments: Any, **settings: Any) -> Any:
        """Return the largest cell. Any argument but None needs a dense array."""
        if any(value is not None for value in (*arguments, *settings.values())):
            return self.dense_with_warning(".max() with arguments").max(*arguments, **settings)
        rest_in_use = self.rest.ravel()[self._unstored_in_rows() > 0]
        return np.append(self.values, rest_in_use).max()

    # Arithmetic, and the fallback for everything else that an array can do.

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **settings: Any) -> Any:
        """Apply a numpy ufunc. The arithmetic and comparison operators all come here."""
        if any(isinstance(target, SparseConfusion) for target in settings.get("out", ())):
            del settings["out"]  # These are read-only, so `+=` makes new ones, as for a tuple.
        is_elementwise = method == "__call__" and not ufunc.signature and ufunc.nout == 1
        if is_elementwise and not settings and all(self._fits(operand) for operand in inputs):
            return _apply_elementwise(ufunc, inputs)
        operation = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        return _call_on_dense(getattr(ufunc, method), f"np.{operation}", inputs, settings)

    def _fits(self, operand: Any) -> bool:
        """Say whether an operand is sparse and of this shape, a scalar, or a value for each row."""
        if isinstance(operand, SparseConfusion):
            return operand.shape == self.shape
        if np.ndim(operand) == 0:
            return True
        if not isinstance(operand, np.ndarray) or operand.shape[-1] != 1:
            return False
        return np.broadcast_shapes(operand.shape, self.shape) == self.shape

    def __array_function__(
        self, function: Any, types: Any, arguments: tuple[Any, ...], settings: dict[str, Any]
    ) -> Any:
        """Run a numpy function that is not a ufunc, such as `np.einsum` or `np.where`."""

        def numpy_default(*arguments: Any, **settings: Any) -> Any:
            # To call `function` itself could lead back here. A plain array's hook does not.
            return np.empty(0).__array_function__(function, (np.ndarray,), arguments, settings)

        if function in _DELEGATING_FUNCTIONS:
            return numpy_default(*arguments, **settings)
        return _call_on_dense(numpy_default, f"np.{function.__name__}", arguments, settings)

    def __getattr__(self, name: str) -> Any:
        """Take any other public attribute of an array, such as `T`, from a dense copy."""
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"'{type(self).__name__}' object has no attribute '{name}'")
        return getattr(self.dense_with_warning(f"The attribute .{name}"), name)

    def dense_with_warning(self, operation: str) -> np.ndarray:
        """Return a dense copy for an operation that has no sparse form, and warn of its cost."""
        shape = " × ".join(f"{length:,}" for length in self.shape)
        megabytes = self.size * self.dtype.itemsize / 1e6
        warn(
            f"{operation} made a dense copy of sparse confusion matrices ({shape} cells, "
            f"{megabytes:,.1f} MB). The plugin should call np.asarray on them first if it needs "
            "every cell, or else keep to elementwise arithmetic with scalars or other sparse "
            "matrices, sums over classes, diagonals and integer indices.",
            PluginWarning,
        )
        return self.to_dense()


def _apply_elementwise(ufunc: np.ufunc, operands: Sequence[Any]) -> SparseConfusion:
    """Apply a ufunc once to the rows' `rest`, and once to the cells that any operand stores."""
    matrices = [operand for operand in operands if isinstance(operand, SparseConfusion)]
    widest = max(matrices, key=lambda matrix: len(matrix.keys))
    other_keys = [matrix.keys for matrix in matrices if not matrix.is_known_subset_of(widest.keys)]
    keys = union([widest.keys, *other_keys])
    rows = widest.rows if keys is widest.keys else keys // widest.classes

    rests, cell_values = [], []
    for operand in operands:
        if isinstance(operand, SparseConfusion):
            rests.append(operand.rest)
            cell_values.append(operand.at_superset(keys))
        elif np.ndim(operand) > 0:
            row_values = np.broadcast_to(operand[..., 0], widest.rest.shape)
            rests.append(row_values)
            cell_values.append(row_values.ravel()[rows])
        else:
            rests.append(operand)
            cell_values.append(operand)
    return SparseConfusion(ufunc(*rests), keys, ufunc(*cell_values), rows)


def _call_on_dense(
    function: Callable[..., Any], operation: str, arguments: Sequence[Any], settings: dict[str, Any]
) -> Any:
    """Call a function with a dense copy in place of each sparse argument, and warn of that."""

    def densified(value: Any) -> Any:
        if isinstance(value, SparseConfusion):
            return value.dense_with_warning(operation)
        if type(value) in (list, tuple):
            return type(value)(densified(part) for part in value)
        return value

    dense_settings = {name: densified(value) for name, value in settings.items()}
    return function(*densified(arguments), **dense_settings)


def _are_positions(index: Any) -> bool:
    """Say whether an index is a non-negative integer, or an array of them."""
    if not isinstance(index, int | np.integer | np.ndarray):
        return False
    positions = np.asarray(index)
    return positions.dtype.kind in "iu" and bool(np.all(positions >= 0))
