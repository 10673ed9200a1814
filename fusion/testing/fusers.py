"""The checks of a fuser, which follow from what it accepts and supports."""

import io
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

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
from fusion.testing.categorical import CategoricalChecks
from fusion.testing.checking import Check, check_pickles, demand, run_checks


def check_fuser(
    fuser: Fuser, observations: Sequence[Observation] = (), options: Mapping[str, Any] | None = None
) -> None:
    """Run a fuser on small inputs of each kind that it accepts, and check how it behaves.

    Its `refine` is tried too. Each `InputImage` option gets a simulated scan.

    Args:
        fuser: The method, which need not be installed.
        observations: More inputs. A kind that is not installed, or has no `sample`, needs one.
        options: Values for the options that have no usable default.

    Raises:
        ConformanceError: It lists every check that failed, each with its remedy.

    Example:
        >>> import fusion
        >>> from fusion import testing
        >>> class Shares(fusion.Fuser):
        ...     "Each label's share of the votes."
        ...     name = "shares"
        ...     accepts = (fusion.Ratings,)
        ...
        ...     def fuse(self, ratings, options, context):
        ...         return fusion.LabelEstimate(context.run("vote", ratings).posterior * 2)
        >>> testing.check_fuser(Shares())  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        fusion.testing.checking.ConformanceError: Shares does not conform:
        ...do not sum to 1...
    """
    trial = _Trial(fuser, options or {})
    takes_ratings = Ratings in fuser.accepts
    # A method that uses space may turn down a table. It then gets the same ratings as voxels.
    needs_voxels = takes_ratings and trial.refuses(sample_ratings(2))
    inputs = [*trial.samples_of_kinds(), *observations]
    if takes_ratings:
        inputs.insert(0, sample_ratings(2, from_images=needs_voxels))

    checks: list[Check] = [
        ("inputs", partial(demand, inputs, "pass observations=[one of its kind]."))
    ]
    for observation in inputs:
        checks += trial.checks_on(observation)
    if takes_ratings:
        checks += trial.categorical_checks(needs_voxels)
    run_checks(fuser, checks)


@dataclass(frozen=True)
class _Trial:
    """A fuser with its options, and the checks that hold for any input."""

    fuser: Fuser
    options: Mapping[str, Any]

    def fuse(self, observation: Observation) -> Any:
        """Run the fuser on a copy of an observation, so that it cannot spoil later checks."""
        return run_fuser(self.fuser, deepcopy(observation), self.options, Context())

    def refuses(self, observation: Observation) -> bool:
        """Tell whether the fuser turns an input down in the proper way, with a `FusionError`."""
        try:
            with notices.muted(), redirect_stdout(io.StringIO()):
                self.fuse(observation)
        except Exception as error:
            return isinstance(error, FusionError) and not isinstance(error, PluginError)
        return False

    def samples_of_kinds(self) -> list[Observation]:
        """Return the sample of each kind that the fuser takes, as it is or by a reduction."""
        accepts = self.fuser.accepts
        samples = []
        for kind in installed_kinds():
            is_accepted = issubclass(kind.observation, accepts)
            is_reducible = not set(kind.reduces_to).isdisjoint(accepts)
            if kind.observation is Ratings or not (is_accepted or is_reducible):
                continue
            sample = kind.sample()
            # A fuser may refuse a kind that it did not ask for by name.
            if sample is not None and (is_accepted or not self.refuses(sample)):
                samples.append(sample)
        return samples

    def checks_on(self, observation: Observation) -> list[Check]:
        checks = {
            "determinism": self._is_deterministic,
            "input left unchanged": self._leaves_input,
            "valid result": self._gives_valid_result,
            "rules of the kind": self._keeps_rules_of_kind,
        }
        return [
            (f"{name} ({observation.kind})", partial(check, observation))
            for name, check in checks.items()
        ]

    def categorical_checks(self, from_images: bool) -> list[Check]:
        """List the checks on ratings of two classes, and of three unless the fuser refuses them."""
        checks = []
        for classes in (2, 3):
            noisy = sample_ratings(classes, from_images=from_images)
            if classes == 2 or not self.refuses(noisy):
                unanimous = sample_ratings(classes, accuracy=1, from_images=from_images)
                checks += CategoricalChecks(self.fuse, noisy, unanimous).checks(self.fuser.supports)
        return checks

    def _is_deterministic(self, observation: Observation) -> None:
        demand(
            same(self.fuse(observation), self.fuse(observation)),
            "two runs differ. Draw random numbers from context.rng(), and keep no state between "
            "runs.",
        )

    def _leaves_input(self, observation: Observation) -> None:
        copy = deepcopy(observation)
        run_fuser(self.fuser, copy, self.options, Context())
        demand(
            same(copy, observation),
            "it changed its observation. Copy an array before writing to it.",
        )

    def _gives_valid_result(self, observation: Observation) -> None:
        outcome = self.fuse(observation)  # Running it checks an estimate's shapes and values.
        is_valid = isinstance(outcome, LabelEstimate | MeasurementEstimate | Result)
        demand(is_valid, "return a LabelEstimate, a MeasurementEstimate or a Result.")
        if isinstance(outcome, LabelEstimate):
            check_pickles(outcome)

    def _keeps_rules_of_kind(self, observation: Observation) -> None:
        faults = list(kind_of(observation).faults(observation, self.fuse))
        demand(not faults, " Also, ".join(faults))
