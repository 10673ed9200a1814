"""Checks of a fuser, chosen by what it accepts and supports."""

import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import redirect_stdout
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fusion.core import notices
from fusion.core.equality import same
from fusion.core.errors import FusionError, PluginError
from fusion.core.estimate import LabelEstimate
from fusion.core.fuser import Fuser
from fusion.core.interfaces import Observation
from fusion.core.measurements import MeasurementEstimate
from fusion.core.ratings import Ratings
from fusion.core.running import Context, run_fuser
from fusion.kinds.kind import installed_kinds, kind_of
from fusion.kinds.ratings.simulate import sample_ratings
from fusion.kinds.result import Result
from fusion.testing import samples
from fusion.testing.checking import Check, demand, pickles, run_checks

Run = Callable[[Observation], Any]
_CLEAR = 0.1  # a lead in probability that no rounding or random start should overturn


def check_fuser(
    fuser: Fuser, observations: Sequence[Observation] = (), options: Mapping[str, Any] | None = None
) -> None:
    """Run a fuser, which need not be installed, on small inputs of each kind that it accepts.

    Its `refine` is tried too. Each `InputImage` option gets a simulated scan.

    Args:
        observations: Further inputs. A kind that is not installed, or has no `sample`, needs one.
        options: For options that have no usable default.
    """

    run = partial(_run, fuser, options or {})
    # A method that uses space may turn down a table. It gets the same ratings as voxels.
    needs_voxels = Ratings in fuser.accepts and _refuses(run, sample_ratings(2))
    ratings = partial(sample_ratings, from_images=needs_voxels)
    given = [*_samples(fuser, run), *observations]
    if Ratings in fuser.accepts:
        given.insert(0, ratings(2))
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
                ("rules of the kind", partial(_kind_rules, run, observation)),
            )
        ]
    if Ratings in fuser.accepts:
        for classes in (2, 3):
            if classes == 2 or not _refuses(run, ratings(classes)):
                checks += _categorical(run, fuser, classes, ratings)
    run_checks(fuser, checks)


def _samples(fuser: Fuser, run: Run) -> Iterator[Observation]:
    """Of each kind that the fuser takes: as it is, or reduced if the fuser does not refuse that."""
    for kind in installed_kinds():
        is_taken = issubclass(kind.observation, fuser.accepts)
        if kind.observation is Ratings or not (
            is_taken or set(kind.reduces_to) & set(fuser.accepts)
        ):
            continue
        if (sample := kind.sample()) and (is_taken or not _refuses(run, sample)):
            yield sample


def _run(fuser: Fuser, options: Mapping[str, Any], observation: Observation) -> Any:
    return run_fuser(fuser, deepcopy(observation), options, Context())


def _refuses(run: Run, observation: Observation) -> bool:
    """A method for two classes may turn down more, with one of Fusion's errors."""
    try:
        with notices.muted(), redirect_stdout(io.StringIO()):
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
    is_valid = isinstance(outcome, LabelEstimate | MeasurementEstimate | Result)
    demand(is_valid, "return a LabelEstimate, a MeasurementEstimate or a Result.")
    if isinstance(outcome, LabelEstimate):
        pickles(outcome)


def _kind_rules(run: Run, observation: Observation) -> None:
    faults = list(kind_of(observation).faults(observation, run))
    demand(not faults, " Also, ".join(faults))


def _categorical(
    run: Run, fuser: Fuser, classes: int, sample: Callable[..., Ratings]
) -> Iterator[Check]:
    usual = sample(classes)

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
    agreed = sample(classes, accuracy=1)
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
