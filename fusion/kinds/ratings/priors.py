"""The rater prior: raters' expected confusion counts, read back from an earlier run."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.ratings import Ratings, has_sparse_confusion
from fusion.core.sparse_confusion import SparseConfusion
from fusion.core.text import as_text, listed
from fusion.files.confusions import stored_counts
from fusion.files.reading import Reading, damage_reported, is_path
from fusion.files.sidecar import read_sidecar
from fusion.formats.tables.classes import class_key
from fusion.kinds.ratings.labels import LabelResult

# A sparse prior is built from this many dense rows at a time, to bound its memory.
_ROWS_AT_ONCE = 256


class EarlierRun(NamedTuple):
    """What an earlier run found out about its raters.

    Attributes:
        name: What to call the run in messages.
        classes: Its classes, each as the key by which labels are matched.
        counts: Each rater's (true, observed) expected counts, dense or sparse, by name.
    """

    name: str
    classes: list[str]
    counts: dict[str, Any]


def earlier_raters(reading: Reading) -> Callable[[Ratings], np.ndarray] | None:
    """Return a function that gives the `rater_prior` of any ratings. None without --rater-prior."""
    source = reading.flags.rater_prior
    if source is None:
        return None
    return partial(prior_counts, read_earlier(source, reading))


def read_earlier(source: Any, reading: Reading) -> EarlierRun:
    """Read the raters' counts from a sidecar's path or from a result."""
    if is_path(source):
        name = str(source)
        record = read_sidecar(reading.file(source))
    elif hasattr(source, "sidecar"):
        name = "the earlier result"
        record = _record_of(source)
    else:
        raise InputError("rater_prior must be a sidecar's path or an earlier result.")
    if "classes" not in record:
        raise InputError(f"{name} is not from a fusion of labels, so it has no confusion matrices.")
    with damage_reported(name, "a whole sidecar"):
        classes = [class_key(as_text(label)) for label in record["classes"]]
        counts = {
            rater: stored_counts(figures, len(classes))
            for rater, figures in record["raters"].items()
        }
    if not counts:
        raise InputError(f"{name} has no raters, as a fusion of tallies has none.")
    return EarlierRun(name, classes, counts)


def _record_of(result: Any) -> dict[str, Any]:
    """Return a result's classes and raters as its sidecar does, but leave sparse matrices so."""
    if not isinstance(result, LabelResult):
        return result.sidecar()
    raters = {name: vars(performance) for name, performance in result.raters.items()}
    return {**result.summary(), "raters": raters}


def prior_counts(earlier: EarlierRun, ratings: Ratings) -> Any:
    """Return the earlier counts as (raters, true, observed) for these ratings, dense or sparse.

    Raters are matched by name and classes by value. Those that are new get zeros.
    """
    earlier_class = _match_classes(earlier, ratings)
    _check_raters(earlier, ratings)
    matrices = [earlier.counts.get(rater) for rater in ratings.raters]
    if has_sparse_confusion(ratings):
        return _sparse_prior(matrices, earlier_class)
    return np.array([_matched_rows(matrix, earlier_class, earlier_class) for matrix in matrices])


def _match_classes(earlier: EarlierRun, ratings: Ratings) -> np.ndarray:
    """Return each class's index in the earlier run, or -1 if it is new. Two must be shared."""
    keys = [class_key(as_text(label)) for label in ratings.classes]
    earlier_index = {key: index for index, key in enumerate(earlier.classes)}
    earlier_class = np.array([earlier_index.get(key, -1) for key in keys], int)
    if np.count_nonzero(earlier_class >= 0) < min(2, len(keys)):
        raise InputError(
            f"{earlier.name} is about the labels {listed(earlier.classes)}, not {listed(keys)}."
        )
    return earlier_class


def _check_raters(earlier: EarlierRun, ratings: Ratings) -> None:
    """Refuse an earlier run that had none of these raters, and warn of any that it lacks."""
    if earlier.counts.keys().isdisjoint(ratings.raters):
        raise InputError(
            f"{earlier.name} is about the raters {listed(earlier.counts)}, "
            f"not {listed(ratings.raters)}."
        )
    new_raters = [rater for rater in ratings.raters if rater not in earlier.counts]
    if new_raters:
        warn(f"{earlier.name} has no record of the raters {listed(new_raters)}.")


def _matched_rows(matrix: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return some rows and columns of a rater's earlier matrix, as a plain array.

    An index of -1 stands for a new class, and a matrix of None for a new rater. Both give zeros.
    """
    matched = np.zeros((len(rows), len(columns)))
    if matrix is None:
        return matched
    has_row, has_column = rows >= 0, columns >= 0
    if isinstance(matrix, SparseConfusion):
        earlier_rows = matrix.dense_rows(rows[has_row])
    else:
        earlier_rows = matrix[rows[has_row]]
    matched[np.ix_(has_row, has_column)] = earlier_rows[:, columns[has_column]]
    return matched


def _sparse_prior(matrices: list[Any], earlier_class: np.ndarray) -> SparseConfusion:
    """Return the raters' earlier matrices in the present order of classes, as sparse matrices."""
    classes = len(earlier_class)
    middle = classes // 2
    rest = np.zeros((len(matrices), classes))
    keys, values = [], []
    for rater, matrix in enumerate(matrices):
        for first_row in range(0, classes, _ROWS_AT_ONCE):
            span = slice(first_row, first_row + _ROWS_AT_ONCE)
            rows = _matched_rows(matrix, earlier_class[span], earlier_class)
            # A row's usual value is its median. Its minimum would be the 0 of any new class.
            rest[rater, span] = np.partition(rows, middle)[:, middle]
            cells = np.flatnonzero(rows != rest[rater, span, None])
            keys.append(cells + (rater * classes + first_row) * classes)
            values.append(rows.ravel()[cells])
    return SparseConfusion(rest, np.concatenate(keys), np.concatenate(values))
