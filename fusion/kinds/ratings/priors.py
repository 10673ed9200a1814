"""Raters' performance, read back from an earlier run's sidecar."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.ratings import Ratings
from fusion.core.sparse_confusion import SparseConfusion
from fusion.core.text import as_text, listed
from fusion.files.confusions import stored_counts
from fusion.files.reading import Reading, damage_reported, is_path
from fusion.files.sidecar import read_sidecar
from fusion.formats.tables.classes import class_key


def read_earlier(source: Any, reading: Reading) -> tuple[str, list[str], dict[str, np.ndarray]]:
    """The source's name, its classes, and each rater's (true, observed) expected counts."""
    if is_path(source):
        name, record = str(source), read_sidecar(reading.file(source))
    elif hasattr(source, "sidecar"):
        name, record = "the earlier result", getattr(source, "_record", source.sidecar)()
    else:
        raise InputError("rater_prior must be a sidecar's path or an earlier result.")
    if "classes" not in record:
        raise InputError(f"{name} is not from a fusion of labels, so it has no confusion matrices.")
    with damage_reported(name, "a whole sidecar"):
        classes = [class_key(as_text(label)) for label in record["classes"]]
        counts = {who: stored_counts(own, len(classes)) for who, own in record["raters"].items()}
    return name, classes, counts


def prior_counts(earlier: tuple[str, list[str], dict[str, np.ndarray]], ratings: Ratings) -> Any:
    """(raters, true, observed) for these ratings, matching raters by name and classes by value."""
    name, classes, counts = earlier
    keys = [class_key(as_text(label)) for label in ratings.classes]
    place = {key: index for index, key in enumerate(classes)}
    now = [index for index, key in enumerate(keys) if key in place]
    then = [place[keys[index]] for index in now]
    if len(now) < min(2, len(keys)):
        raise InputError(f"{name} is about the labels {listed(classes)}, not {listed(keys)}.")
    if counts.keys().isdisjoint(ratings.raters):
        raise InputError(
            f"{name} is about the raters {listed(counts)}, not {listed(ratings.raters)}."
        )
    if new := [rater for rater in ratings.raters if rater not in counts]:
        warn(f"{name} has no record of the raters {listed(new)}.")
    size = len(keys)

    def matrix(rater: str) -> np.ndarray:
        own = np.zeros((size, size))
        if rater in counts:
            own[np.ix_(now, now)] = np.asarray(counts[rater])[np.ix_(then, then)]
        return own

    if not ratings._has_sparse_confusion:
        return np.array([*map(matrix, ratings.raters)])
    parts = [_sparse(matrix(rater)) for rater in ratings.raters]
    cells = [part.keys + number * size**2 for number, part in enumerate(parts)]
    values = [part.values for part in parts]
    rest = np.array([part.rest for part in parts])
    return SparseConfusion(rest, np.concatenate(cells), np.concatenate(values))


def _sparse(matrix: np.ndarray) -> SparseConfusion:
    """About each row's median, since its least value is the 0 of any class that is new."""
    rest = np.partition(matrix, len(matrix) // 2)[:, len(matrix) // 2].copy()
    keys = np.flatnonzero(matrix != rest[:, None])
    return SparseConfusion(rest, keys, matrix.ravel()[keys])


def earlier_raters(reading: Reading) -> Callable[[Ratings], np.ndarray] | None:
    """What gives the `rater_prior` for some ratings, if there is a --rater-prior."""
    source = reading.flags.rater_prior
    return None if source is None else partial(prior_counts, read_earlier(source, reading))
