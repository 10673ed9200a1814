"""One voice for each rater, and keeping a model's answer among the labels that it may give."""

from dataclasses import replace
from typing import Any

import numpy as np

import fusion

# A label that may not win keeps at most this share of the winner's probability. Any share under 1
# picks the same label; one near 1 leaves the model's doubt in sight.
_RUNNER_UP = 0.9


def one_voice_each(ratings: fusion.Ratings) -> fusion.Ratings:
    """Each rater's repeats of an item become the label that they gave it most often.

    A rater who has no such label abstains, unless that would leave the item without ratings.
    """
    if not ratings.repeats:
        return ratings
    classes, raters = len(ratings.classes), len(ratings.raters)
    item = ratings.per_rating(np.arange(ratings.n_items))
    answers, times = np.unique(
        (item * raters + ratings.rater) * classes + ratings.label, return_counts=True
    )
    _, first, voice = np.unique(answers // classes, return_index=True, return_inverse=True)
    is_favourite = times == np.maximum.reduceat(times, first)[voice]
    is_clear = is_favourite & (np.bincount(voice, is_favourite)[voice] == 1)
    item = answers // (classes * raters)
    kept = np.where(np.bincount(item, is_clear)[item] > 0, is_clear, is_favourite)
    rater, label = np.divmod(answers[kept] % (classes * raters), classes)
    return replace(
        ratings,
        starts=np.append(0, np.cumsum(np.bincount(item[kept]))),
        rater=rater.astype(ratings.rater.dtype),
        label=label.astype(ratings.label.dtype),
    )


def row_of_entries(table: Any) -> np.ndarray:
    """The row of each stored entry of a CSR array."""
    return np.repeat(np.arange(table.shape[0]), np.diff(table.indptr))


def row_maxima(table: Any, values: np.ndarray) -> np.ndarray:
    """The largest of each row's `values`, which are one for each entry. No row may be empty."""
    return np.maximum.reduceat(values, table.indptr[:-1])


def with_values(table: Any, values: np.ndarray) -> Any:
    """A CSR array with the entries of `table`, holding `values`."""
    return type(table)((values, table.indices, table.indptr), shape=table.shape)


def scaled_to_one(table: Any, values: np.ndarray) -> Any:
    totals = np.add.reduceat(values, table.indptr[:-1])
    return with_values(table, values / np.repeat(totals, np.diff(table.indptr)))


def held_to(posterior: Any, allowed: np.ndarray) -> Any:
    """Lower the entries that are not `allowed` until an allowed one is the likeliest in its row."""
    best = row_maxima(posterior, np.where(allowed, posterior.data, 0))
    ceiling = np.where(allowed, 1, _RUNNER_UP * best[row_of_entries(posterior)])
    return scaled_to_one(posterior, np.minimum(posterior.data, ceiling))


def model_share(shares: Any, voices: np.ndarray) -> np.ndarray:
    """(items,) How far to go from the vote shares towards a model's probabilities.

    Where no two raters agree, the model counts as one voice among them. The shares are then equal,
    so this lowers the confidence and leaves the choice to the model.
    """
    return np.where(np.diff(shares.indptr) == voices, 1 / voices, 1)
