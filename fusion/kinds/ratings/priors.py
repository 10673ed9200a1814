"""Raters' performance, read back from an earlier run's sidecar."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.ratings import Ratings
from fusion.core.text import as_text, listed
from fusion.files.reading import Reading, damage_reported, is_path
from fusion.files.sidecar import read_sidecar
from fusion.formats.tables.classes import class_key


def read_earlier(source: Any, reading: Reading) -> tuple[str, list[str], dict[str, np.ndarray]]:
    """The source's name, its classes, and each rater's (true, observed) expected counts."""
    if is_path(source):
        name, record = str(source), read_sidecar(reading.file(source))
    elif hasattr(source, "sidecar"):
        name, record = "the earlier result", source.sidecar()
    else:
        raise InputError("rater_prior must be a sidecar's path or an earlier result.")
    if "classes" not in record:
        raise InputError(f"{name} is not from a fusion of labels, so it has no confusion matrices.")
    with damage_reported(name, "a whole sidecar"):
        classes = [class_key(as_text(label)) for label in record["classes"]]
        counts = {}
        for rater, figures in record["raters"].items():
            confusion = np.array(figures["confusion"], float).reshape(len(classes), len(classes))
            evidence = np.array(figures["evidence"], float).reshape(len(classes), 1)
            counts[rater] = np.where(np.isnan(confusion), 0, confusion * evidence)
            if not np.all(np.isfinite(counts[rater]) & (counts[rater] >= 0)):
                raise ValueError(f"the figures of rater {rater} are not counts")
    return name, classes, counts


def prior_counts(
    earlier: tuple[str, list[str], dict[str, np.ndarray]], ratings: Ratings
) -> np.ndarray:
    """(raters, true, observed) for these ratings, matching raters by name and classes by value."""
    name, classes, counts = earlier
    keys = [class_key(as_text(label)) for label in ratings.classes]
    now = [index for index, key in enumerate(keys) if key in classes]
    then = [classes.index(keys[index]) for index in now]
    if len(now) < min(2, len(keys)):
        raise InputError(f"{name} is about the labels {listed(classes)}, not {listed(keys)}.")
    if counts.keys().isdisjoint(ratings.raters):
        raise InputError(
            f"{name} is about the raters {listed(counts)}, not {listed(ratings.raters)}."
        )
    if new := [rater for rater in ratings.raters if rater not in counts]:
        warn(f"{name} has no record of the raters {listed(new)}.")
    prior = np.zeros((len(ratings.raters), len(keys), len(keys)))
    for matrix, rater in zip(prior, ratings.raters, strict=True):
        if rater in counts:
            matrix[np.ix_(now, now)] = counts[rater][np.ix_(then, then)]
    return prior


def earlier_raters(reading: Reading) -> Callable[[Ratings], np.ndarray] | None:
    """What gives the `rater_prior` for some ratings, if there is a --rater-prior."""
    source = reading.flags.rater_prior
    return None if source is None else partial(prior_counts, read_earlier(source, reading))
