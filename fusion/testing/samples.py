"""Small, clear-cut inputs of each built-in kind, and the same inputs in another order."""

from dataclasses import replace
from typing import Any

import numpy as np

from fusion import simulate
from fusion.interfaces import Observation
from fusion.io.inputs import name_sources, read_inputs
from fusion.io.reading import Reading
from fusion.observations.audio_visual import AudioVisual
from fusion.observations.label_maps import LabelMaps
from fusion.observations.points import Clicks, Points
from fusion.observations.ratings import Ratings


def sample(kind: type) -> Observation | None:
    """None for a plugin's own kind."""
    source: Any
    if kind is Ratings:
        return ratings(2)
    if kind is Points:
        centres = np.repeat([[0, 0], [12, 0], [0, 12]], 60, axis=0)
        return Points(centres + np.random.default_rng(0).normal(size=centres.shape))
    if kind is LabelMaps:
        source = simulate.volumes(shape=(16, 16, 12), labels=3).raters
    elif kind is Clicks:
        source = simulate.clicks(images=2, raters=15, objects=5, artefacts=1)["clicks"]
    elif kind is AudioVisual:
        source = simulate.audiovisual(segments=4)["points"]
    else:
        return None
    return read_inputs(name_sources(source), Reading())


def ratings(classes: int, accuracy: float = 0.85) -> Ratings:
    items, raters, rng = 120, 5, np.random.default_rng(0)
    truth = np.repeat(rng.integers(classes, size=items), raters)
    errors = (rng.random(len(truth)) > accuracy) * rng.integers(1, classes, len(truth))
    return Ratings(
        raters=tuple("abcde"),
        classes=tuple(range(classes)),
        starts=np.arange(items + 1) * raters,
        rater=np.tile(np.arange(raters), items),
        label=(truth + errors) % classes,
        counts=np.ones(items, np.int64),
    )


def with_sizes(given: Ratings, times: np.ndarray) -> Ratings:
    """Each rating repeated so many times, which may be none."""
    return replace(
        given,
        starts=np.append(0, np.cumsum(times))[given.starts],
        rater=np.repeat(given.rater, times),
        label=np.repeat(given.label, times),
    )


def raters_reversed(given: Ratings) -> Ratings:
    rater = len(given.raters) - 1 - given.rater
    order = np.lexsort((rater, given.per_rating(np.arange(given.n_items))))
    return replace(given, rater=rater[order], label=given.label[order])
