"""Row-by-row operations on sparse (CSR) tables of probabilities.

A table has a row for each item and a column for each class. Its entries are the cells that it
stores, so an array of shape (entries,) lines up with `table.data`. No row may be empty.
"""

from typing import Any

import numpy as np

# A label that may not win keeps at most this share of the winner's probability. Any share under 1
# picks the same label, and one near 1 leaves the model's doubt in sight.
_RUNNER_UP_SHARE = 0.9


def row_of_entries(table: Any) -> np.ndarray:
    """Return the row of each entry, of shape (entries,)."""
    return np.repeat(np.arange(table.shape[0]), np.diff(table.indptr))


def row_maxima(table: Any, values: np.ndarray) -> np.ndarray:
    """Return the largest of the (entries,) `values` in each row, of shape (rows,)."""
    return np.maximum.reduceat(values, table.indptr[:-1])


def with_values(table: Any, values: np.ndarray) -> Any:
    """Return a table that stores the same cells as `table`, but holds the (entries,) `values`."""
    return type(table)((values, table.indices, table.indptr), shape=table.shape)


def with_normalised_values(table: Any, values: np.ndarray) -> Any:
    """Return `with_values(table, values)`, with each row scaled to sum to 1."""
    row_totals = np.add.reduceat(values, table.indptr[:-1])
    return with_values(table, values / np.repeat(row_totals, np.diff(table.indptr)))


def restrict_winners(posterior: Any, may_win: np.ndarray) -> Any:
    """Return a posterior in which each row's likeliest entry is one that `may_win` marks.

    The other entries are capped just under the best of those, and the rows are normalised again.
    """
    best_allowed = row_maxima(posterior, np.where(may_win, posterior.data, 0))
    ceiling = np.where(may_win, 1, _RUNNER_UP_SHARE * best_allowed[row_of_entries(posterior)])
    return with_normalised_values(posterior, np.minimum(posterior.data, ceiling))
