"""Sparse (items, classes) tables of probabilities: making, reading and counting against them."""

from typing import Any

import numpy as np
from scipy import sparse

from fusion.core.ratings import Ratings
from fusion.core.sparse_confusion import SparseConfusion, diagonal_keys
from fusion.core.threads import in_threads

# Probabilities this close, relatively, differ only by the order of a sum.
_TIE = 1e-9
_BLOCK_ITEMS = 1 << 15


def index_type(most: int) -> type:
    return np.int32 if most < 2**31 else np.int64


def by_rows(
    values: np.ndarray, columns: np.ndarray, starts: np.ndarray, width: int
) -> sparse.csr_array:
    """A CSR array over these buffers. Left to itself, scipy would widen and copy the indices."""
    index = index_type(max(len(values), width))
    columns, starts = columns.astype(index, copy=False), starts.astype(index, copy=False)
    return sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, width))


def vote_shares(ratings: Ratings, weights: np.ndarray | None = None) -> sparse.csr_array:
    """Each class's share of an item's votes, with an optional positive weight for each rater."""
    if weights is not None:
        return _shares(ratings, weights)
    # Most methods ask for the plain vote, and then so does the result.
    if "_vote_shares" not in (kept := vars(ratings)):
        kept["_vote_shares"] = _shares(ratings, None)
    return kept["_vote_shares"].copy()


def _shares(ratings: Ratings, weights: np.ndarray | None) -> sparse.csr_array:
    classes = len(ratings.classes)

    def add_up(first: int) -> sparse.csr_array:
        starts = ratings.starts[first : first + _BLOCK_ITEMS + 1]
        span = slice(starts[0], starts[-1])
        label = ratings.label[span]
        values = np.ones(len(label), np.int32) if weights is None else weights[ratings.rater[span]]
        # The product sums an item's votes for a class without the sort that sum_duplicates does.
        identity = sparse.eye_array(classes, dtype=values.dtype, format="csr")
        block = by_rows(values, label, starts - starts[0], classes) @ identity
        block.sort_indices()
        return block

    blocks = in_threads(add_up, range(0, max(ratings.n_items, 1), _BLOCK_ITEMS))
    votes = sparse.vstack(list(blocks), format="csr")
    totals = ratings.sizes if weights is None else votes.sum(axis=1)
    shares = votes.data / np.repeat(totals.astype(float), np.diff(votes.indptr))
    return by_rows(shares, votes.indices, votes.indptr, classes)


def one_hot(labels: np.ndarray, classes: int) -> sparse.csr_array:
    """Certainty in each item's label; an empty row where the label is negative."""
    given = labels >= 0
    return by_rows(np.ones(given.sum()), labels[given], np.append(0, np.cumsum(given)), classes)


def replace_rows(
    base: sparse.csr_array, chosen: np.ndarray, rows: sparse.csr_array
) -> sparse.csr_array:
    """`base`, with `rows` in place of those that the mask `chosen` marks."""
    source = np.where(chosen, len(chosen) + np.cumsum(chosen) - 1, np.arange(len(chosen)))
    return sparse.vstack([base, rows], format="csr")[source]


def decide(posterior: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each item's likeliest class (the lowest, in a tie), its probability, and whether it tied."""
    items, classes = posterior.shape
    item = np.repeat(np.arange(items), np.diff(posterior.indptr))
    top = np.zeros(items)
    np.maximum.at(top, item, posterior.data)
    leading = np.flatnonzero(posterior.data >= (top * (1 - _TIE)).take(item))
    best = np.full(items, classes, posterior.indices.dtype)
    np.minimum.at(best, item[leading], posterior.indices[leading])
    return best, top, np.bincount(item[leading], minlength=items) > 1


def softmax(scores: sparse.csr_array) -> sparse.csr_array:
    """Probabilities from log-odds, among each row's stored entries. No row may be empty."""
    first, sizes = scores.indptr[:-1], np.diff(scores.indptr)
    odds = np.exp(scores.data - np.repeat(np.maximum.reduceat(scores.data, first), sizes))
    odds /= np.repeat(np.add.reduceat(odds, first), sizes)
    return by_rows(odds, scores.indices, scores.indptr, scores.shape[1])


def answer_matrix(ratings: Ratings) -> sparse.csr_array:
    """(items, raters × observed) How often each rater gave each item each label."""
    classes = len(ratings.classes)
    columns = ratings.rater.astype(np.int32) * classes + ratings.label
    return by_rows(np.ones(len(columns)), columns, ratings.starts, len(ratings.raters) * classes)


def count_confusion(ratings: Ratings, posterior: sparse.csr_array, compact: bool = False) -> Any:
    """(raters, true, observed) The expected number of ratings in each cell.

    With `compact`, matrices of over 256 classes may be held sparsely. They still act as an array.
    """
    raters, classes = len(ratings.raters), len(ratings.classes)
    weighted = sparse.diags_array(ratings.counts.astype(float)) @ posterior
    counts = weighted.T.tocsr() @ answer_matrix(ratings)
    if compact and ratings._has_sparse_confusion:
        cells = counts.tocoo()
        rater, said = np.divmod(cells.col.astype(np.int64), classes)
        order = np.argsort(keys := (rater * classes + cells.row) * classes + said)
        return SparseConfusion(np.zeros((raters, classes)), keys[order], cells.data[order])
    by_truth = counts.toarray().reshape(classes, raters, classes)
    return np.ascontiguousarray(by_truth.transpose(1, 0, 2))


def even_errors(ratings: Ratings, accuracy: float | np.ndarray) -> Any:
    """(raters, true, observed) For raters whose errors fall evenly on the other classes.

    `accuracy` is one for all, or each one's. They are compact, as in `count_confusion`.
    """
    raters, classes = len(ratings.raters), len(ratings.classes)
    if classes == 1:
        return np.ones((raters, 1, 1))
    right = np.broadcast_to(accuracy, raters).repeat(classes).reshape(raters, classes)
    wrong = (1 - right) / (classes - 1)
    matrices = SparseConfusion(wrong, diagonal_keys(right.size, classes), right.ravel())
    return matrices if ratings._has_sparse_confusion else np.asarray(matrices)


def with_known(ratings: Ratings, posterior: np.ndarray | sparse.csr_array) -> sparse.csr_array:
    """The posterior, with certainty in its place wherever the truth is known."""
    posterior = sparse.csr_array(posterior)
    if ratings.known is None:
        return posterior
    known = ratings.known >= 0
    return replace_rows(posterior, known, one_hot(ratings.known[known], len(ratings.classes)))
