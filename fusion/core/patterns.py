"""Exact reduction of parallel columns of integers to their distinct rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fusion.core.threads import in_threads

_BLOCK = 1 << 20
_CACHED = 1 << 16
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Runs:
    """A run-length index: the next `lengths[i]` positions all have the pattern `rows[i]`."""

    rows: np.ndarray
    lengths: np.ndarray

    def paint(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(look_up(values, self.rows), self.lengths)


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
    return list(in_threads(lambda head: head.take(examples), heads)), counts, Runs(rows, lengths)


def rank_rows(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows: each row's number, and the position of an example of each.

    The numbering follows the rows' values, not their places, and keeps similar rows together.
    """
    words, spaces = zip(*_packed(columns), strict=True)
    size = len(words[0])
    if len(words) == 1 and spaces[0] <= 4 * size:
        example = np.full(spaces[0], -1)
        example[words[0]] = np.arange(size)
        used = example >= 0
        return look_up(np.cumsum(used) - 1, words[0]), example[used]
    twin, examples = _twins_and_examples(words)
    key = words[0].take(examples)
    if len(words) > 1:
        # One sort is enough: by the leading columns, and then by a hash of the whole row.
        hashes = _hash([word.take(examples) for word in words], 0, 40)
        key = (key // (spaces[0] // 2**23 + 1)) << 40 | hashes
    return _numbered(twin, examples[np.argsort(key)])


def group_rows(words: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Like `rank_rows`, for columns of any 64-bit values, and numbering in no fixed order."""
    return _numbered(*_twins_and_examples([np.ascontiguousarray(word) for word in words]))


def _twins_and_examples(words: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    twin = _twins(words)
    return twin, np.flatnonzero(twin == np.arange(len(twin), dtype=twin.dtype))


def _numbered(twin: np.ndarray, examples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ranks = np.empty(len(twin), twin.dtype)
    ranks[examples] = np.arange(len(examples))
    return look_up(ranks, twin), examples


def _packed(columns: Sequence[np.ndarray]) -> Iterator[tuple[np.ndarray, int]]:
    """The columns as digits of as few 63-bit numbers as hold them, each with its upper bound."""
    word, space = np.zeros(len(columns[0]), np.int64), 1
    for column in columns:
        low = int(column.min())
        radix = int(column.max()) - low + 1
        if radix > 1 << 16:
            values, column = np.unique(column, return_inverse=True)
            low, radix = 0, len(values)
        if space * radix >= 1 << 63:
            yield word, space
            word, space = np.zeros_like(word), 1
        word *= radix
        np.add(word, column, out=word, dtype=np.int64, casting="unsafe")
        if low:
            word -= low
        space *= radix
    yield word, space


def _hash(words: Sequence[np.ndarray], salt: int, bits: int) -> np.ndarray:
    mixed = np.full(len(words[0]), salt, np.uint64)
    for word in words:
        mixed ^= word.view(np.uint64)
        mixed *= _GOLDEN_RATIO
        mixed ^= mixed >> np.uint64(29)
    mixed *= _GOLDEN_RATIO
    mixed >>= np.uint64(64 - bits)
    return mixed.view(np.int64)


def _twins(words: Sequence[np.ndarray], salt: int = 0) -> np.ndarray:
    """For each row, the position of an equal row: the same position for all that are equal.

    A hash table is several times quicker here than a sort. Rows that find a different row in
    their slot go round again, so the answer is exact.
    """
    size = len(words[0])
    bits = size.bit_length()
    spans = [slice(at, at + _CACHED) for at in range(0, size, _CACHED)]
    slots = list(in_threads(lambda span: _hash([word[span] for word in words], salt, bits), spans))
    table = np.empty(1 << bits, np.int32 if bits < 32 else np.int64)
    for span, slot in zip(spans, slots, strict=True):
        table[slot] = np.arange(span.start, span.start + len(slot), dtype=table.dtype)
    twin: np.ndarray = np.empty(size, table.dtype)

    def collisions(block: int) -> np.ndarray:
        span = spans[block]
        twin[span] = found = table.take(slots[block]).astype(np.intp)
        differs = np.any([word.take(found) != word[span] for word in words], axis=0)
        return np.flatnonzero(differs) + span.start

    lost = np.concatenate(list(in_threads(collisions, range(len(spans)))))
    if len(lost):
        twin[lost] = lost[_twins([word.take(lost) for word in words], salt + 1)]
    return twin


def look_up(table: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """`table[indices]`, in pieces: numpy would first copy all the indices to 64 bits."""
    order: Literal["C", "F"] = "F" if np.isfortran(indices) else "C"
    flat = indices.ravel(order)
    found = np.empty(len(flat), table.dtype)
    for at in range(0, len(flat), _CACHED):
        table.take(flat[at : at + _CACHED], out=found[at : at + _CACHED], mode="clip")
    return found.reshape(indices.shape, order=order)


def distinct(values: np.ndarray) -> np.ndarray:
    """`np.unique` for integers, without a sort where their range is small."""
    if values.dtype in (np.uint8, np.uint16) and values.size > 1 << 12:
        seen = np.zeros(1 << 8 * values.itemsize, bool)
        flat = values.ravel("K")
        for at in range(0, len(flat), _CACHED):
            seen[flat[at : at + _CACHED].astype(np.intp)] = True
        return np.flatnonzero(seen).astype(values.dtype)
    return np.unique(values)


def positions(values: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Each value's position in the sorted `table`, or -1 where it is not there."""
    if values.dtype in (np.uint8, np.uint16) and values.size > 1 << 8 * values.itemsize:
        return look_up(positions(np.arange(1 << 8 * values.itemsize), table), values)
    if not len(table):
        return np.full(values.shape, -1, np.int32)
    found = np.searchsorted(table, values).clip(max=len(table) - 1)
    return np.where(table[found] == values, found, -1).astype(np.int32)
