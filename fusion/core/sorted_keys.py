"""Set operations on sorted arrays of distinct integers, such as the keys of sparse matrices."""

from collections.abc import Sequence

import numpy as np


def union(key_sets: Sequence[np.ndarray]) -> np.ndarray:
    """Return the sorted union of some sorted arrays of keys.

    If the longest array holds all the keys, as is usual in EM, that very array is returned. Callers
    can then recognise it with `is`, and skip a search.
    """
    keys = max(key_sets, key=len)
    for other in key_sets:
        if other is keys or len(other) == 0:
            continue
        places = np.searchsorted(keys, other)
        is_new = keys.take(places, mode="clip") != other
        if is_new.any():
            keys = np.insert(keys, places[is_new], other[is_new])
    return keys


def shared_positions(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where the keys that both arrays have lie in the first, and in the second."""
    if len(first) > len(second):
        # It is quicker to search for the fewer keys among the more.
        in_second, in_first = shared_positions(second, first)
        return in_first, in_second
    places = np.searchsorted(second, first)
    in_first = np.flatnonzero(second.take(places, mode="clip") == first)
    return in_first, places[in_first]


def find_all(wanted: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find every occurrence of the `wanted` integers among sorted `values`, which may repeat.

    Returns:
        For each occurrence, its position in `wanted` and its position in `values`.
    """
    starts = np.searchsorted(values, wanted)
    sizes = np.searchsorted(values, wanted + 1) - starts
    earlier_occurrences = np.cumsum(sizes) - sizes
    in_values = np.repeat(starts - earlier_occurrences, sizes) + np.arange(sizes.sum())
    in_wanted = np.repeat(np.arange(len(wanted)), sizes)
    return in_wanted, in_values
