"""Exact reduction of parallel columns of integers to their distinct rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fusion.threads import in_threads

_BLOCK = 1 << 20
_KEY_SPACE = 1 << 63
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Runs:
    """A run-length index: the next `lengths[i]` positions all have the pattern `rows[i]`."""

    rows: np.ndarray
    lengths: np.ndarray

    def paint(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values[self.rows], self.lengths)


def find_patterns(columns: Sequence[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray, Runs]:
    """Return the columns of the distinct rows, how often each row occurs, and where.

    Label images are long runs of one pattern, so only the start of each run is looked at twice.
    """
    size = len(columns[0])

    def scan(offset: int) -> tuple[np.ndarray, list[np.ndarray]]:
        parts = [column[offset : offset + _BLOCK] for column in columns]
        changed = np.zeros(len(parts[0]), bool)
        changed[0] = True
        differs = np.empty(len(changed) - 1, bool)
        for part in parts:
            changed[1:] |= np.not_equal(part[1:], part[:-1], out=differs)
        starts = np.flatnonzero(changed)
        return starts + offset, [part.take(starts) for part in parts]

    blocks = list(in_threads(scan, range(0, size, _BLOCK)))
    lengths = np.diff(np.concatenate([starts for starts, _ in blocks]), append=size)
    heads = [np.concatenate(parts) for parts in zip(*(v for _, v in blocks), strict=True)]
    del blocks
    rows, examples = rank_rows(heads)
    counts = np.bincount(rows, lengths, len(examples)).astype(np.int64)
    return [head.take(examples) for head in heads], counts, Runs(rows, lengths)


def rank_rows(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows in sorted order: each row's number, and an example of each.

    Columns are packed into one integer, which is renumbered whenever it is full. The order does
    not depend on where in an image a pattern lies.
    """
    key = np.zeros(len(columns[0]), np.int64)
    space = 1
    for column in columns:
        low = int(column.min())
        radix = int(column.max()) - low + 1
        if radix > 1 << 12:
            values, column = np.unique(column, return_inverse=True)
            low, radix = 0, len(values)
        if space * radix >= _KEY_SPACE:
            key, examples = _rank(key, space)
            key, space = key.astype(np.int64), len(examples)
        key *= radix
        np.add(key, column, out=key, dtype=np.int64, casting="unsafe")
        if low:
            key -= low
        space *= radix
    return _rank(key, space)


def _rank(key: np.ndarray, space: int) -> tuple[np.ndarray, np.ndarray]:
    if space <= 4 * len(key):
        example = np.full(space, -1)
        example[key] = np.arange(len(key))
        used = example >= 0
        return (np.cumsum(used) - 1)[key], example[used]
    twin = _twins(key)
    examples = np.flatnonzero(twin == np.arange(len(key), dtype=twin.dtype))
    examples = examples[np.argsort(key[examples])]
    ranks = np.empty(len(key), twin.dtype)
    ranks[examples] = np.arange(len(examples))
    return ranks.take(twin), examples


def _twins(key: np.ndarray) -> np.ndarray:
    """For each key, the position of one equal key: the same position for all that are equal.

    A hash table is several times quicker here than a sort. Keys that find another key in their
    slot are sorted instead, so the answer is exact.
    """
    bits = len(key).bit_length()
    slot = key.view(np.uint64) * _GOLDEN_RATIO
    slot >>= np.uint64(64 - bits)
    table = np.empty(1 << bits, np.int32 if bits < 32 else np.int64)
    table[slot.view(np.int64)] = np.arange(len(key), dtype=table.dtype)
    twin: np.ndarray = table.take(slot.view(np.int64))
    lost = np.flatnonzero(key.take(twin) != key)
    if len(lost):
        _, first, same = np.unique(key[lost], return_index=True, return_inverse=True)
        twin[lost] = lost[first][same]
    return twin


def distinct(values: np.ndarray) -> np.ndarray:
    """`np.unique` for integers, without a sort where their range is small."""
    if values.dtype in (np.uint8, np.uint16) and values.size > 1 << 12:
        seen = np.zeros(1 << 8 * values.itemsize, bool)
        seen[values] = True
        return np.flatnonzero(seen).astype(values.dtype)
    return np.unique(values)


def positions(values: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Each value's position in the sorted `table`, or -1 where it is not there."""
    if values.dtype in (np.uint8, np.uint16) and values.size > 1 << 8 * values.itemsize:
        return positions(np.arange(1 << 8 * values.itemsize), table).take(values)
    if not len(table):
        return np.full(values.shape, -1, np.int32)
    found = np.searchsorted(table, values).clip(max=len(table) - 1)
    return np.where(table[found] == values, found, -1).astype(np.int32)
