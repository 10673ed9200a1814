"""Exact reduction of parallel columns of integers to their distinct rows.

With a column for each rater and a row for each voxel, the distinct rows are the patterns of votes.
The module also has quick look-ups for large arrays of small integers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fusion.core.threads import in_threads

# One thread scans this many rows at a time for runs.
_SCAN_BLOCK = 1 << 20
# The temporary arrays for this many values fit in the processor's cache.
_CACHE_BLOCK = 1 << 16
# A table of all possible rows beats hashing, up to this many entries for each actual row.
_MOST_TABLE_ENTRIES_PER_ROW = 4
# A column whose values span more than this is replaced by their ranks before it is packed.
_WIDEST_RADIX = 1 << 16
# A word is a non-negative 64-bit integer, so it is less than this.
_WORD_LIMIT = 1 << 63
# A sort key for a row of several words has the row's leading bits, and then a hash of all of it.
_LEADING_BITS = 23
_HASH_BITS = 40
# Fibonacci hashing multiplies by 2^64 over the golden ratio, which mixes low bits into high ones.
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)
# A shift by this much mixes the high bits back into the low ones.
_MIXING_SHIFT = np.uint64(29)
# Up to this many values, a sort is quicker than a table of all that their type can hold.
_FEW_VALUES = 1 << 12


@dataclass(frozen=True, eq=False)
class Runs:
    """A run-length index: the next `lengths[i]` positions all have the pattern `rows[i]`."""

    rows: np.ndarray
    lengths: np.ndarray

    def paint(self, values: np.ndarray) -> np.ndarray:
        """Return the value at every position, given a value for each pattern."""
        return np.repeat(look_up(values, self.rows), self.lengths)


def find_patterns(columns: Sequence[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray, Runs]:
    """Return the columns of the distinct rows, how often each row occurs, and where.

    Label images are long runs of one pattern, so only the first row of each run is ranked.
    """
    run_columns, run_lengths = _find_runs(columns)
    run_patterns, examples = rank_rows(run_columns)
    counts = np.bincount(run_patterns, run_lengths, len(examples)).astype(np.int64)
    pattern_columns = list(in_threads(lambda column: column.take(examples), run_columns))
    return pattern_columns, counts, Runs(run_patterns, run_lengths)


def _find_runs(columns: Sequence[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """Cut the rows into runs of equal ones. Return the columns of the runs, and their lengths."""
    size = len(columns[0])

    def scan(offset: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return where one block's runs start, and each column's values there."""
        parts = [column[offset : offset + _SCAN_BLOCK] for column in columns]
        starts_run = np.zeros(len(parts[0]), bool)
        starts_run[0] = True
        differs = np.empty(len(starts_run) - 1, bool)
        for part in parts:
            starts_run[1:] |= np.not_equal(part[1:], part[:-1], out=differs)
        starts = np.flatnonzero(starts_run)
        return starts + offset, [part.take(starts) for part in parts]

    blocks = in_threads(scan, range(0, size, _SCAN_BLOCK))
    starts_by_block, columns_by_block = zip(*blocks, strict=True)
    lengths = np.diff(np.concatenate(starts_by_block), append=size)
    run_columns = [np.concatenate(parts) for parts in zip(*columns_by_block, strict=True)]
    return run_columns, lengths


def rank_rows(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows. Return each row's number, and the position of an example of each.

    The numbering follows the rows' values, not their places, and keeps similar rows together.
    """
    words, bounds = zip(*_pack_into_words(columns), strict=True)
    if len(words) == 1 and bounds[0] <= _MOST_TABLE_ENTRIES_PER_ROW * len(words[0]):
        return _rank_by_table(words[0], bounds[0])
    representatives = _find_representatives(words)
    examples = _distinct_representatives(representatives)
    sort_keys = words[0].take(examples)
    if len(words) > 1:
        # One sort is enough: by the leading columns, and then by a hash of the whole row.
        leading = sort_keys // (bounds[0] // 2**_LEADING_BITS + 1)
        hashes = _hash([word.take(examples) for word in words], 0, _HASH_BITS)
        sort_keys = (leading << _HASH_BITS) | hashes
    examples = examples[np.argsort(sort_keys)]
    return _number_rows(representatives, examples), examples


def group_rows(words: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows of columns of any 64-bit values, in no fixed order.

    It returns the same two arrays as `rank_rows`.
    """
    representatives = _find_representatives([np.ascontiguousarray(word) for word in words])
    examples = _distinct_representatives(representatives)
    return _number_rows(representatives, examples), examples


def _rank_by_table(word: np.ndarray, bound: int) -> tuple[np.ndarray, np.ndarray]:
    """Do the work of `rank_rows` with a table that has an entry for each value below `bound`."""
    example_of_value = np.full(bound, -1)
    example_of_value[word] = np.arange(len(word))
    occurs = example_of_value >= 0
    rank_of_value = np.cumsum(occurs) - 1
    return look_up(rank_of_value, word), example_of_value[occurs]


def _distinct_representatives(representatives: np.ndarray) -> np.ndarray:
    """Return the positions of the rows that represent themselves: one for each distinct row."""
    return np.flatnonzero(
        representatives == np.arange(len(representatives), dtype=representatives.dtype)
    )


def _number_rows(representatives: np.ndarray, examples: np.ndarray) -> np.ndarray:
    """Return each row's number, which is the place of its representative among `examples`."""
    numbers = np.empty(len(representatives), representatives.dtype)
    numbers[examples] = np.arange(len(examples))
    return look_up(numbers, representatives)


def _pack_into_words(columns: Sequence[np.ndarray]) -> Iterator[tuple[np.ndarray, int]]:
    """Pack the columns, as digits, into as few 63-bit words as hold them.

    Yields:
        A (rows,) array of words, and a bound that they are all below.
    """
    word = np.zeros(len(columns[0]), np.int64)
    bound = 1
    for column in columns:
        lowest = int(column.min())
        radix = int(column.max()) - lowest + 1
        if radix > _WIDEST_RADIX:
            values, column = np.unique(column, return_inverse=True)
            lowest = 0
            radix = len(values)
        if bound * radix >= _WORD_LIMIT:
            yield word, bound
            word = np.zeros_like(word)
            bound = 1
        word *= radix
        np.add(word, column, out=word, dtype=np.int64, casting="unsafe")
        if lowest:
            word -= lowest
        bound *= radix
    yield word, bound


def _hash(words: Sequence[np.ndarray], salt: int, bits: int) -> np.ndarray:
    """Return a hash of each row, of `bits` bits. Each salt gives different hashes."""
    mixed = np.full(len(words[0]), salt, np.uint64)
    for word in words:
        mixed ^= word.view(np.uint64)
        mixed *= _GOLDEN_RATIO
        mixed ^= mixed >> _MIXING_SHIFT
    mixed *= _GOLDEN_RATIO
    mixed >>= np.uint64(64 - bits)
    return mixed.view(np.int64)


def _find_representatives(words: Sequence[np.ndarray], salt: int = 0) -> np.ndarray:
    """Return, for each row, the position of the one row that represents all that equal it.

    A hash table is several times quicker here than a sort. Rows that find a different row in
    their slot are hashed again with another salt, so the answer is exact.
    """
    size = len(words[0])
    bits = size.bit_length()
    spans = [slice(start, start + _CACHE_BLOCK) for start in range(0, size, _CACHE_BLOCK)]

    def hash_span(span: slice) -> np.ndarray:
        return _hash([word[span] for word in words], salt, bits)

    # Each slot of the table ends up with the position of the last row that hashes to it.
    slots_by_span = list(in_threads(hash_span, spans))
    table = np.empty(1 << bits, np.int32 if bits < 32 else np.int64)
    for span, slots in zip(spans, slots_by_span, strict=True):
        table[slots] = np.arange(span.start, span.start + len(slots), dtype=table.dtype)
    representatives: np.ndarray = np.empty(size, table.dtype)

    def read_table(block: int) -> np.ndarray:
        """Fill in one span's representatives, and return the rows for which they are wrong."""
        span = spans[block]
        occupants = table.take(slots_by_span[block]).astype(np.intp)
        representatives[span] = occupants
        differs = np.any([word.take(occupants) != word[span] for word in words], axis=0)
        return np.flatnonzero(differs) + span.start

    collided = np.concatenate(list(in_threads(read_table, range(len(spans)))))
    if len(collided):
        among_collided = _find_representatives([word.take(collided) for word in words], salt + 1)
        representatives[collided] = collided[among_collided]
    return representatives


def look_up(table: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Return `table[indices]`, for a 1-D table and indices that are in range.

    It works in blocks, since numpy would first copy all the indices to 64 bits.
    """
    order: Literal["C", "F"] = "F" if np.isfortran(indices) else "C"
    flat_indices = indices.ravel(order)
    values = np.empty(len(flat_indices), table.dtype)
    for start in range(0, len(flat_indices), _CACHE_BLOCK):
        span = slice(start, start + _CACHE_BLOCK)
        table.take(flat_indices[span], out=values[span], mode="clip")
    return values.reshape(indices.shape, order=order)


def distinct(values: np.ndarray) -> np.ndarray:
    """Return the sorted distinct values, as `np.unique` does, but with no sort for small types."""
    if values.dtype not in (np.uint8, np.uint16) or values.size <= _FEW_VALUES:
        return np.unique(values)
    occurs = np.zeros(_possible_values(values), bool)
    flat_values = values.ravel("K")
    for start in range(0, len(flat_values), _CACHE_BLOCK):
        occurs[flat_values[start : start + _CACHE_BLOCK].astype(np.intp)] = True
    return np.flatnonzero(occurs).astype(values.dtype)


def positions(values: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return each value's position in the sorted `table`, or -1 where it is not there."""
    if values.dtype in (np.uint8, np.uint16) and values.size > _possible_values(values):
        # It is quicker to search once for each value that the type can hold.
        position_of_value = positions(np.arange(_possible_values(values)), table)
        return look_up(position_of_value, values)
    if len(table) == 0:
        return np.full(values.shape, -1, np.int32)
    places = np.searchsorted(table, values).clip(max=len(table) - 1)
    return np.where(table[places] == values, places, -1).astype(np.int32)


def _possible_values(values: np.ndarray) -> int:
    """Return how many different values an array's integer type can hold."""
    return 1 << (8 * values.itemsize)
