"""Checks of a fuser, chosen by what it accepts and supports."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fusion.errors import FusionError, PluginError
from fusion.interfaces import Fuser, Observation
from fusion.observations.points import Points
from fusion.observations.ratings import Ratings
from fusion.results.base import Result
from fusion.results.clusters import ClusterResult
from fusion.results.detections import DetectionResult
from fusion.results.estimate import LabelEstimate
from fusion.running import Context, run_fuser
from fusion.testing import samples
from fusion.testing.checking import Check, demand, pickles, run_checks, same

Run = Callable[[Observation], Any]
_CLEAR = 0.1  # a lead in probability that no rounding or random start should overturn


def check_fuser(
    fuser: Fuser, observations: Sequence[Observation] = (), options: Mapping[str, Any] | None = None
) -> None:
    """Run a fuser, which need not be installed, on small inputs of each kind that it accepts.

    Args:
        observations: Further inputs. A kind that the plugin itself defines needs one.
        options: For options that have no usable default.
    """

    def run(observation: Observation) -> Any:
        return run_fuser(fuser, deepcopy(observation), options or {}, Context())

    given = [*filter(None, map(samples.sample, fuser.accepts)), *observations]
    checks: list[Check] = [
        ("inputs", lambda: demand(given, "pass observations=[one of its kind]."))
    ]
    for observation in given:
        checks += [
            (f"{name} ({observation.kind})", check)
            for name, check in (
                ("determinism", partial(_deterministic, run, observation)),
                ("input left unchanged", partial(_leaves_input, fuser, observation, options or {})),
                ("valid result", partial(_valid, run, observation)),
            )
        ]
        if isinstance(observation, Points):
            checks.append(("order of points", partial(_point_order, run, observation)))
    if Ratings in fuser.accepts:
        for classes in (2, 3):
            if classes == 2 or not _refuses(run, samples.ratings(classes)):
                checks += _categorical(run, fuser, classes)
    run_checks(fuser, checks)


def _refuses(run: Run, observation: Observation) -> bool:
    """A method for two classes may turn down more, with one of Fusion's errors."""
    try:
        run(observation)
    except Exception as error:
        return isinstance(error, FusionError) and not isinstance(error, PluginError)
    return False


def _deterministic(run: Run, observation: Observation) -> None:
    demand(
        same(run(observation), run(observation)),
        "two runs differ. Draw random numbers from context.rng(), and keep no state between runs.",
    )


def _leaves_input(fuser: Fuser, observation: Observation, options: Mapping[str, Any]) -> None:
    run_fuser(fuser, copy := deepcopy(observation), options, Context())
    demand(
        same(copy, observation), "it changed its observation. Copy an array before writing to it."
    )


def _valid(run: Run, observation: Observation) -> None:
    outcome = run(observation)  # which checks a LabelEstimate's probabilities
    demand(isinstance(outcome, LabelEstimate | Result), "return a LabelEstimate or a Result.")
    if isinstance(outcome, LabelEstimate):
        pickles(outcome)
    if isinstance(outcome, ClusterResult):
        shares = outcome.responsibilities
        demand(
            np.all(shares >= 0) and np.allclose(shares.sum(axis=1), 1),
            "make each row of responsibilities sum to 1.",
        )
    if isinstance(outcome, DetectionResult):
        chances = np.append(outcome.candidates.probability, outcome.inlier)
        demand(
            np.all((chances >= 0) & (chances <= 1 + 1e-9)),
            "keep probability and inlier between 0 and 1.",
        )


def _point_order(run: Run, points: Points) -> None:
    weights = None if points.weights is None else points.weights[::-1]
    one, other = run(points), run(Points(points.coordinates[::-1], weights, points.names))
    if isinstance(one, ClusterResult):
        pairs = set(zip(one.labels, other.labels[::-1], strict=True))
        demand(
            len(pairs) == len(set(one.labels)) == len(set(other.labels)),
            "the clusters depend on the order of the rows. Sort the points before choosing starts.",
        )


def _categorical(run: Run, fuser: Fuser, classes: int) -> Iterator[Check]:
    usual = samples.ratings(classes)

    def labels(ratings: Ratings) -> np.ndarray:
        return run(ratings).posterior.toarray().argmax(axis=1)

    def unmoved(changed: Ratings, restore: Callable[[np.ndarray], np.ndarray], remedy: str) -> None:
        ranked = np.sort(posterior := run(usual).posterior.toarray(), axis=1)
        clear = ranked[:, -1] - ranked[:, -2] > _CLEAR
        demand(
            np.array_equal(restore(labels(changed))[clear], posterior.argmax(axis=1)[clear]), remedy
        )

    def gives(ratings: Ratings, expected: np.ndarray, remedy: str) -> None:
        demand(np.all((labels(ratings) == expected) | (expected < 0)), remedy)

    yield (
        "order of items",
        partial(
            unmoved,
            usual.take(np.arange(usual.n_items)[::-1]),
            np.flip,
            "labels depend on an item's place. Treat all items alike.",
        ),
    )
    yield (
        "order of raters",
        partial(
            unmoved,
            samples.raters_reversed(usual),
            np.asarray,
            "labels depend on a rater's place. Treat all raters alike.",
        ),
    )
    yield (
        "renaming of labels",
        partial(
            unmoved,
            replace(usual, label=classes - 1 - usual.label),
            lambda found: classes - 1 - found,
            "renumbering the classes changes the answer. Treat them as names, not amounts.",
        ),
    )
    agreed = samples.ratings(classes, accuracy=1)
    truth = agreed.label[agreed.starts[:-1]]
    yield (
        "unanimous input",
        partial(gives, agreed, truth, "where all raters agree, return their label."),
    )
    times = np.arange(len(agreed.label)) % 4
    for feature, repeats in (("missing", times > 0), ("repeated", 1 + (times == 0))):
        if feature in fuser.supports:
            remedy = f"it declares '{feature}', so use `starts` to find each item's ratings."
            yield (
                feature,
                partial(gives, samples.with_sizes(agreed, repeats.astype(int)), truth, remedy),
            )
    if "known" in fuser.supports:
        known = np.where(
            np.arange(usual.n_items) % 10, -1, np.arange(usual.n_items) // 10 % classes
        )
        remedy = "it declares 'known', so give each item with `known >= 0` that class."
        yield "known", partial(gives, replace(usual, known=known), known, remedy)
