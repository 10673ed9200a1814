"""Run a fuser on an observation, with every check that its declarations allow."""

from __future__ import annotations

import dataclasses
import inspect
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from fusion.core import handing_on, notices, registry
from fusion.core.cores import usable_cores
from fusion.core.errors import EstimateWarning, FusionError, FusionWarning, OptionError, PluginError
from fusion.core.estimate import LabelEstimate, check_estimate
from fusion.core.execution import Execution
from fusion.core.fuser import Fuser
from fusion.core.interfaces import Observation, Outcome, OutcomeT
from fusion.core.measurements import MeasurementEstimate, Measurements, check_measured
from fusion.core.options import build_options, option_names, option_values
from fusion.core.ratings import ratings_of
from fusion.core.suitability import accepted_form
from fusion.core.threads import in_threads

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Context:
    """A fuser's link to the run: random numbers, warnings, progress, workers and other fusers.

    Attributes:
        seed: The run's seed.

    Example:
        >>> import fusion
        >>> context = fusion.Context(seed=1)
        >>> bool(context.rng().random() == context.rng().random())
        True
        >>> context.has_option("staple", "max_iter")
        True
    """

    seed: int = 0
    _quiet: bool = False
    internal: Execution = dataclasses.field(default_factory=Execution, repr=False, compare=False)

    def quietly(self) -> Context:
        """Return a context that drops warnings, for runs that are only a step towards a result."""
        return dataclasses.replace(self, _quiet=True)

    def rng(self) -> np.random.Generator:
        """Return a new random generator, started from the run's seed."""
        return np.random.default_rng(self.seed)

    def warn(self, message: str, category: type[FusionWarning] = EstimateWarning) -> None:
        """Give the user a warning, which is also kept in the result.

        Args:
            message: What is doubtful, and what to do about it.
            category: The class of the Python warning.
        """
        if not self._quiet:
            notices.warn(message, category)

    def progress(self, stage: str, done: int, total: int | None = None) -> None:
        """Report how far the work has come.

        To announce a long wait that has no steps, give `done` as 0 and no total. The command then
        prints `stage` at once, as a line of its own.

        Args:
            stage: What is being done, for the progress bar.
            done: How many steps are finished.
            total: How many steps there are, if that is known.
        """
        notices.progress(stage, done, total)

    def map(self, function: Callable[[T], R], values: Sequence[T], stage: str) -> Iterator[R]:
        """Apply a function to each value on the user's workers, and yield the results in order.

        Args:
            function: A picklable function of one value.
            values: The values, which must be picklable too.
            stage: What is being done, for the progress bar.
        """
        for outcome in self.internal.workers.attempt(function, values, stage, len(values)):
            if isinstance(outcome, FusionError):
                raise outcome
            yield outcome

    def in_threads(
        self, function: Callable[[T], R], values: Sequence[T], stage: str | None = None
    ) -> Iterator[R]:
        """Apply a function to each value in threads, and yield the results in order.

        There is a thread for each core, unless OMP_NUM_THREADS asks for fewer.

        Args:
            function: A function of one value. Only work that releases the interpreter lock gains.
            values: The values.
            stage: What is being done. If it is given, progress is shown.
        """
        for done, result in enumerate(in_threads(function, values, usable_cores()), 1):
            if stage:
                notices.progress(stage, done, len(values))
            yield result

    def accepts(self, method: str | Fuser, kind: type[Observation]) -> bool:
        """Tell whether a fuser takes a type of observation.

        Args:
            method: An installed fuser's name, or a `Fuser`.
            kind: A subclass of `Observation`.
        """
        return issubclass(kind, registry.get_fuser(method).accepts)

    def has_option(self, method: str | Fuser, name: str) -> bool:
        """Tell whether a fuser has an option.

        Args:
            method: An installed fuser's name, or a `Fuser`.
            name: The option's name.
        """
        return name in option_names(registry.get_fuser(method))

    def run(
        self, method: str | Fuser, observation: Observation[OutcomeT], /, **options: Any
    ) -> OutcomeT:
        """Run another fuser, and return what it returns.

        Args:
            method: An installed fuser's name, or a `Fuser`.
            observation: What it is to fuse.
            **options: Its options.
        """
        return run_fuser(registry.get_fuser(method), observation, options, self)


def run_fuser(
    fuser: Fuser, observation: Observation, options: Mapping[str, Any], context: Context
) -> Any:
    """Check a fuser's input and options, run it, check its outcome, and record its name there."""
    settings = build_options(fuser.Options, options, fuser.name)
    accepted = accepted_form(fuser, observation)
    with handing_on.watching() as inner_answers:
        outcome = fuser.fuse(accepted, settings, context)
    if not isinstance(outcome, Outcome):
        raise PluginError(
            f"{fuser.name} returned a {type(outcome).__name__}, not a LabelEstimate or a Result."
        )

    if not outcome.method:
        outcome.method = fuser.name
        outcome.options = option_values(settings)
    elif handing_on.was_changed(outcome, inner_answers):
        handing_on.take_over(outcome, fuser.name, option_values(settings))

    if isinstance(outcome, LabelEstimate):
        _check_label_estimate(outcome, accepted, fuser.name)
        if outcome.refine is not None and _requires_context(outcome.refine):
            outcome.refine = partial(outcome.refine, context=context)
    if isinstance(outcome, MeasurementEstimate) and isinstance(accepted, Measurements):
        check_measured(outcome, accepted, fuser.name)
    handing_on.note(outcome)
    return outcome


def _check_label_estimate(estimate: LabelEstimate, observation: Observation, method: str) -> None:
    ratings = ratings_of(observation)
    if ratings is not None:
        check_estimate(
            estimate,
            method,
            items=ratings.n_items,
            raters=len(ratings.raters),
            classes=len(ratings.classes),
        )


def _requires_context(refine: Callable[..., Any]) -> bool:
    """Tell whether a `refine` function has a parameter named `context` that has no value yet."""
    try:
        parameter = inspect.signature(refine).parameters.get("context")
    except (TypeError, ValueError):  # Compiled functions may have no signature.
        return False
    return parameter is not None and parameter.default is parameter.empty


def check_seed(seed: Any) -> None:
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise OptionError(f"The seed must be a whole number from 0, not {seed!r}.")
