"""Running a fuser on an observation, with every check that its declaration allows."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from fusion import notices, registry
from fusion.errors import EstimateWarning, FusionError, FusionWarning, OptionError, PluginError
from fusion.execution import Workers
from fusion.interfaces import Feature, Fuser, Observation, Outcome
from fusion.observations.ratings import Ratings
from fusion.options import build_options
from fusion.results.estimate import LabelEstimate, check_estimate
from fusion.text import listed

T = TypeVar("T")
R = TypeVar("R")

_FEATURES: dict[Feature, str] = {
    "missing": "raters who left some items unlabelled",
    "repeated": "repeated ratings (see --repeats)",
    "known": "known labels (--known)",
    "rater-prior": "rater priors (--rater-prior)",
    "spatial-prior": "a spatial prior (--spatial-prior)",
}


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

    def accepts(self, method: str, kind: type[Observation]) -> bool:
        """Whether a registered fuser takes this kind of observation."""
        return issubclass(kind, registry.get_fuser(method).accepts)

    def has_option(self, method: str, name: str) -> bool:
        """Whether a registered fuser has an option of this name."""
        return any(f.name == name for f in dataclasses.fields(registry.get_fuser(method).Options))

    def run(self, method: str, observation: Observation, /, **options: Any) -> Any:
        """Run a registered fuser, and return what it returns."""
        return run_fuser(registry.get_fuser(method), observation, options, self)


def run_fuser(
    fuser: Fuser, observation: Observation, options: Mapping[str, Any], context: Context
) -> Any:
    method = fuser.name
    settings = build_options(fuser.Options, options, method)
    taken = form_for(fuser, observation)
    if taken is None:
        raise OptionError(f"{method} does not take {observation.kind}. {_instead(observation)}")
    for feature in sorted(taken.features() - fuser.supports):
        raise OptionError(f"{method} cannot use {_FEATURES[feature]}. {_instead(observation)}")
    outcome = fuser.fuse(taken, settings, context)
    if not isinstance(outcome, Outcome):
        raise PluginError(
            f"{method} returned a {type(outcome).__name__}, not a LabelEstimate or a Result."
        )
    if isinstance(outcome, LabelEstimate) and (ratings := ratings_of(taken)):
        check_estimate(outcome, ratings, method)
    if not outcome.method:
        outcome.method, outcome.options = method, option_values(settings)
    return outcome


def option_values(settings: Any) -> dict[str, Any]:
    return {field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)}


def form_for(fuser: Fuser, observation: Observation | None) -> Observation | None:
    """The observation, or the first of its reductions, that the fuser accepts."""
    while observation is not None and not isinstance(observation, fuser.accepts):
        observation = observation.reduced()
    return observation


def ratings_of(observation: Observation | None) -> Ratings | None:
    while observation is not None and not isinstance(observation, Ratings):
        observation = observation.reduced()
    return observation


def fitting_fusers(observation: Observation) -> list[Fuser]:
    return [
        fuser
        for fuser in registry.fusers()
        if (taken := form_for(fuser, observation))
        and taken.features() <= fuser.supports
        and fuser.suits(taken)
    ]


def _instead(observation: Observation) -> str:
    names = [fuser.name for fuser in fitting_fusers(observation)]
    return f"These methods can: {listed(names, 20)}." if names else "No installed method can."


def merged_options(
    options: Mapping[str, Any] | None, keywords: Mapping[str, Any]
) -> dict[str, Any]:
    for name in set(options or ()) & set(keywords):
        raise OptionError(f"{name} is given both in `options` and as a keyword.")
    return {**(options or {}), **keywords}
