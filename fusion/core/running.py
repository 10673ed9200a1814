"""Running a fuser on an observation, with every check that its declaration allows."""

from __future__ import annotations

import dataclasses
import numbers
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from fusion.core import notices, registry
from fusion.core.cores import usable_cores
from fusion.core.errors import EstimateWarning, FusionError, FusionWarning, OptionError, PluginError
from fusion.core.estimate import LabelEstimate, check_estimate
from fusion.core.interfaces import Feature, Fuser, Observation, Outcome, OutcomeT
from fusion.core.measurements import MeasurementEstimate, Measurements, check_measured
from fusion.core.options import InputImage, build_options, option_names
from fusion.core.ratings import ratings_of
from fusion.core.text import listed
from fusion.core.threads import in_threads
from fusion.core.workers import Workers

if TYPE_CHECKING:
    from fusion.files.reading import Reading

T = TypeVar("T")
R = TypeVar("R")

_FEATURES: dict[Feature, str] = {
    "missing": "raters who left some items unlabelled",
    "repeated": "repeated ratings (see --repeats)",
    "known": "known labels (--known)",
    "rater-prior": "rater priors (--rater-prior)",
    "spatial-prior": "a spatial prior (--spatial-prior)",
    "scans": "scans (--target and --scans, or a study's columns)",
    "soft": "probabilities (--soft)",
}
# What only some methods can use, and a reduction would lose.
_EVIDENCE: tuple[Feature, ...] = ("scans", "soft")


@dataclass(frozen=True)
class Context:
    """A fuser's link to the run: randomness, warnings, progress and other fusers."""

    seed: int = 0
    _quiet: bool = False
    _workers: Workers = dataclasses.field(default_factory=Workers, repr=False, compare=False)

    def quietly(self) -> Context:
        """A context that drops warnings, for runs that are only a step towards a result."""
        return dataclasses.replace(self, _quiet=True)

    def rng(self) -> np.random.Generator:
        """A new generator from the run's seed."""
        return np.random.default_rng(self.seed)

    def warn(self, message: str, category: type[FusionWarning] = EstimateWarning) -> None:
        if not self._quiet:
            notices.warn(message, category)

    def progress(self, stage: str, done: int, total: int | None = None) -> None:
        notices.progress(stage, done, total)

    def map(self, function: Callable[[T], R], values: Sequence[T], stage: str) -> Iterator[R]:
        """Apply a picklable function to each value, on the run's workers. Results are in order."""
        for outcome in self._workers.attempt(function, values, stage, len(values)):
            if isinstance(outcome, FusionError):
                raise outcome
            yield outcome

    def in_threads(
        self, function: Callable[[T], R], values: Sequence[T], stage: str | None = None
    ) -> Iterator[R]:
        """Like `map`, on this process's cores, for work that releases the interpreter lock.

        Results are in order. OMP_NUM_THREADS limits the threads. A `stage` shows progress.
        """
        for done, result in enumerate(in_threads(function, values, usable_cores()), 1):
            if stage:
                notices.progress(stage, done, len(values))
            yield result

    def accepts(self, method: str | Fuser, kind: type[Observation]) -> bool:
        """Whether a fuser takes this kind of observation."""
        return issubclass(kind, registry.get_fuser(method).accepts)

    def has_option(self, method: str | Fuser, name: str) -> bool:
        """Whether a fuser has an option of this name."""
        return name in option_names(registry.get_fuser(method))

    def run(
        self, method: str | Fuser, observation: Observation[OutcomeT], /, **options: Any
    ) -> OutcomeT:
        """Run a fuser, given by its registered name or as an object, and return what it returns."""
        return run_fuser(registry.get_fuser(method), observation, options, self)


@dataclass(frozen=True)
class Run:
    """The user's method and options, for a kind to call on its observation.

    Attributes:
        options: As the user gave them.
        reading: The flags, and the files that were read.
    """

    fuser: Fuser
    options: Mapping[str, Any]
    context: Context
    reading: Reading

    def __call__(self, observation: Observation[OutcomeT]) -> OutcomeT:
        return self.context.run(self.fuser, observation, **self.options)

    def _values(self) -> dict[str, Any]:
        return option_values(build_options(self.fuser.Options, self.options, self.fuser.name))

    def _images(self) -> dict[str, Any]:
        """The sources of the further images, by option."""
        return {k: v.source for k, v in self._values().items() if isinstance(v, InputImage)}

    def _files(self) -> list[Path]:
        """The files and folders that options name, be they declared as paths or as text."""
        found = []
        for name, value in self._values().items():
            for one in value if isinstance(value, list) else [value]:
                if isinstance(one, str | Path) and os.path.exists(one):  # noqa: PTH110 (never raises)
                    if isinstance(one, Path) or Path(one).is_file():
                        found.append(Path(one).absolute())
                elif isinstance(one, Path):
                    raise OptionError(f"{self.fuser.name}: {name} names {one}, which is not there.")
        return found


def run_fuser(
    fuser: Fuser, observation: Observation, options: Mapping[str, Any], context: Context
) -> Any:
    method = fuser.name
    settings = build_options(fuser.Options, options, method)
    taken = form_for(fuser, observation)
    if taken is None:
        raise OptionError(f"{method} {_mismatch(fuser, observation)}. {_instead(observation)}")
    for feature in sorted(taken.features() - fuser.supports):
        raise OptionError(f"{method} cannot use {_FEATURES[feature]}. {_instead(observation)}")
    outcome = fuser.fuse(taken, settings, context)
    if not isinstance(outcome, Outcome):
        raise PluginError(
            f"{method} returned a {type(outcome).__name__}, not a LabelEstimate or a Result."
        )
    if isinstance(outcome, LabelEstimate) and (ratings := ratings_of(taken)):
        check_estimate(outcome, ratings, method)
    if isinstance(outcome, MeasurementEstimate) and isinstance(taken, Measurements):
        check_measured(outcome, taken, method)
    if not outcome.method:
        outcome.method, outcome.options = method, option_values(settings)
    return outcome


def option_values(settings: Any) -> dict[str, Any]:
    return {field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)}


def form_for(fuser: Fuser, observation: Observation) -> Observation | None:
    """The observation, or the first of its reductions, that the fuser accepts.

    A reduction that would lose scans or probabilities does not count.
    """
    taken: Observation | None = observation
    while taken is not None and not isinstance(taken, fuser.accepts):
        taken = taken.reduced()
    if taken is None or taken is observation:
        return taken
    return taken if (observation.features() - taken.features()).isdisjoint(_EVIDENCE) else None


def fitting_fusers(observation: Observation) -> list[Fuser]:
    return [
        fuser
        for fuser in registry.fusers()
        if (taken := form_for(fuser, observation))
        and taken.features() <= fuser.supports
        and fuser.suits(taken)
    ]


def _mismatch(fuser: Fuser, observation: Observation) -> str:
    for feature in (f for f in _EVIDENCE if f in observation.features() - fuser.supports):
        return f"cannot use {_FEATURES[feature]}"
    needs = [
        f" without {_FEATURES[f]}"
        for f in _EVIDENCE
        if f in fuser.supports - observation.features()
    ]
    return f"does not take {observation.kind}{needs[0] if len(needs) == 1 else ''}"


def _instead(observation: Observation) -> str:
    names = [fuser.name for fuser in fitting_fusers(observation)]
    return f"These methods can: {listed(names, 20)}." if names else "No installed method can."


def merged_options(
    options: Mapping[str, Any] | None, keywords: Mapping[str, Any]
) -> dict[str, Any]:
    for name in set(options or ()) & set(keywords):
        raise OptionError(f"{name} is given both in `options` and as a keyword.")
    return {**(options or {}), **keywords}


def check_seed(seed: Any) -> None:
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise OptionError(f"The seed must be a whole number from 0, not {seed!r}.")
