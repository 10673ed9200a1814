"""Making (raters, true, observed) confusion matrices: by counting, or from raters' accuracy."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from fusion.core.deferred_confusion import DeferredConfusion
from fusion.core.ratings import Ratings, has_sparse_confusion
from fusion.core.sparse_confusion import SparseConfusion, diagonal_keys
from fusion.em.posteriors import by_rows

# A rating adds to a cell for each class that its item may have. Beyond this many on average, sparse
# counts would take far more memory than the ratings, so they are left to be counted rater by rater.
_MOST_CELLS_PER_RATING = 16


def answer_matrix(ratings: Ratings) -> sparse.csr_array:
    """Return how often each rater gave each item each label.

    Args:
        ratings: The ratings to count.

    Returns:
        A sparse (items, raters × observed) array. An answer's column is `rater * classes + label`.
    """
    classes = len(ratings.classes)
    columns = ratings.rater.astype(np.int32) * classes + ratings.label
    return by_rows(np.ones(len(columns)), columns, ratings.starts, len(ratings.raters) * classes)


def count_confusion(ratings: Ratings, posterior: sparse.csr_array, compact: bool = False) -> Any:
    """Return the expected number of ratings in each cell of each rater's confusion matrix.

    Args:
        ratings: The ratings to count.
        posterior: (items, classes) Sparse probabilities of each item's true class.
        compact: Allow matrices of over 256 classes to be a sparse stand-in for a read-only array.
            `np.asarray` makes it plain.

    Returns:
        The (raters, true, observed) counts.

    Example:
        Both items are cats, but Bob calls the second one a dog.

        >>> import numpy as np
        >>> import fusion
        >>> from fusion import em
        >>> ratings = fusion.Ratings(
        ...     raters=("ann", "bob"),
        ...     classes=("cat", "dog"),
        ...     starts=np.array([0, 2, 4]),
        ...     rater=np.array([0, 1, 0, 1]),
        ...     label=np.array([0, 0, 0, 1]),
        ...     counts=np.array([1, 1]),
        ... )
        >>> em.count_confusion(ratings, em.one_hot(np.array([0, 0]), 2))[1].tolist()
        [[1.0, 1.0], [0.0, 0.0]]
    """
    raters, classes = len(ratings.raters), len(ratings.classes)
    expected_items = sparse.diags_array(ratings.counts.astype(float)) @ posterior
    answers = answer_matrix(ratings)
    if compact and has_sparse_confusion(ratings):
        expected_items = sparse.csr_array(expected_items)
        most_cells = np.diff(expected_items.indptr).astype(np.int64) @ ratings.sizes
        if most_cells > _MOST_CELLS_PER_RATING * len(ratings.label):
            return _DeferredCounts(expected_items, answers)
        return _count_sparsely(expected_items, answers)
    counts = expected_items.T.tocsr() @ answers
    by_truth = counts.toarray().reshape(classes, raters, classes)
    return np.ascontiguousarray(by_truth.transpose(1, 0, 2))


def _count_sparsely(expected_items: sparse.csr_array, answers: sparse.csr_array) -> SparseConfusion:
    """Return sparse (raters, true, observed) counts.

    Args:
        expected_items: (items, true) The posterior, times how often each item occurs.
        answers: (items, raters × observed) As from `answer_matrix`.
    """
    classes = expected_items.shape[1]
    raters = answers.shape[1] // classes
    cells = (expected_items.T.tocsr() @ answers).tocoo()
    rater, observed = np.divmod(cells.col.astype(np.int64), classes)
    keys = (rater * classes + cells.row) * classes + observed
    order = np.argsort(keys)
    return SparseConfusion(np.zeros((raters, classes)), keys[order], cells.data[order])


class _DeferredCounts(DeferredConfusion):
    """The result of `_count_sparsely`, in which `counts[rater]` counts that rater's cells alone."""

    def __init__(self, expected_items: sparse.csr_array, answers: sparse.csr_array) -> None:
        classes = expected_items.shape[1]
        shape = (answers.shape[1] // classes, classes, classes)
        super().__init__(shape, partial(_count_sparsely, expected_items, answers))
        self._expected_items = expected_items
        self._answers_by_column = answers.tocsc()

    def _matrix_of(self, rater: int) -> SparseConfusion:
        columns = slice(rater * self.classes, (rater + 1) * self.classes)
        answers = self._answers_by_column[:, columns].tocsr()
        rated_items = np.flatnonzero(np.diff(answers.indptr))
        return _count_sparsely(self._expected_items[rated_items], answers[rated_items])[0]


def even_errors(ratings: Ratings, accuracy: float | np.ndarray) -> Any:
    """Return the confusion matrices of raters whose errors fall evenly on the other classes.

    Args:
        ratings: Ratings that give the raters and classes.
        accuracy: The chance of a right label: one for all raters, or a (raters,) array.

    Returns:
        The (raters, true, observed) matrices. They are compact, as in `count_confusion`.
    """
    raters, classes = len(ratings.raters), len(ratings.classes)
    if classes == 1:
        return np.ones((raters, 1, 1))
    diagonals = np.broadcast_to(accuracy, raters).repeat(classes).reshape(raters, classes)
    each_error = (1 - diagonals) / (classes - 1)
    keys = diagonal_keys(raters * classes, classes)
    matrices = SparseConfusion(each_error, keys, diagonals.ravel())
    return matrices if has_sparse_confusion(ratings) else matrices.to_dense()
