"""The checks of an evaluator, which follow from the pairs that it accepts."""

import math
import numbers
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fusion.core.equality import same
from fusion.core.interfaces import Evaluator, Score
from fusion.core.options import build_options, option_names
from fusion.kinds.clicks.score import PointPair
from fusion.kinds.kind import installed_kinds
from fusion.kinds.ratings.score import LabelPair
from fusion.testing.checking import Check, demand, run_checks


def check_evaluator(
    evaluator: Evaluator, pairs: Sequence[Any] = (), options: Mapping[str, Any] | None = None
) -> None:
    """Run an evaluator on some pairs of a result and a truth, and check how it behaves.

    Args:
        evaluator: The evaluator, which need not be installed.
        pairs: The pairs. By default, small ones of each kind that it accepts.
        options: Values for the options that have no usable default.

    Raises:
        ConformanceError: It lists every check that failed, each with its remedy.
    """
    trial = _Trial(evaluator, options or {})
    chosen_pairs = list(pairs) or _sample_pairs(evaluator)
    checks: list[Check] = [
        ("inputs", partial(demand, chosen_pairs, "pass pairs=[one of its kind]."))
    ]
    for pair in chosen_pairs:
        checks += trial.checks_on(pair)
        if not pairs and isinstance(pair, LabelPair):
            checks += trial.checks_on_sample_labels(pair)
    run_checks(evaluator, checks)


def _sample_pairs(evaluator: Evaluator) -> list[Any]:
    samples = [pair for kind in installed_kinds() for pair in kind.sample_pairs()]
    return [pair for pair in samples if isinstance(pair, evaluator.accepts)]


@dataclass(frozen=True)
class _Trial:
    """An evaluator with its options, and the checks that it gets."""

    evaluator: Evaluator
    options: Mapping[str, Any]

    def checks_on(self, pair: Any) -> list[Check]:
        return [
            ("valid score", partial(self._gives_valid_score, pair)),
            ("determinism", partial(self._is_deterministic, pair)),
            ("input left unchanged", partial(self._leaves_input, pair)),
        ]

    def checks_on_sample_labels(self, pair: LabelPair) -> list[Check]:
        """List the checks that change a sample, whose labels are 0, 1 and 2, in harmless ways."""
        swap_1_and_2 = np.array([0, 2, 1])
        renamed = replace(pair, result=swap_1_and_2[pair.result], truth=swap_1_and_2[pair.truth])
        flipped = replace(
            pair, result=np.flip(pair.result).copy(), truth=np.flip(pair.truth).copy()
        )
        empty = replace(pair, result=np.zeros_like(pair.result), truth=np.zeros_like(pair.truth))
        scores_alike = partial(self._scores_alike, pair)
        return [
            ("renaming", partial(scores_alike, renamed, "treat labels as names, not amounts.")),
            ("order", partial(scores_alike, flipped, "treat all places alike.")),
            ("empty masks", partial(self._gives_valid_score, empty)),
        ]

    def _evaluate(self, pair: Any) -> Any:
        evaluator = self.evaluator
        options = dict(self.options)
        if isinstance(pair, PointPair) and "radius" in option_names(evaluator):
            options.setdefault("radius", 1)  # Points cannot be matched without one.
        return evaluator.evaluate(pair, build_options(evaluator.Options, options, evaluator.name))

    def _gives_valid_score(self, pair: Any) -> None:
        score = self._evaluate(deepcopy(pair))
        demand(isinstance(score, Score), "return a fusion.Score.")
        is_finite = isinstance(score.value, numbers.Real) and math.isfinite(score.value)
        remedy = "give a finite value, or None where it is undefined."
        demand(score.value is None or is_finite, remedy)

    def _is_deterministic(self, pair: Any) -> None:
        first = self._evaluate(deepcopy(pair))
        second = self._evaluate(deepcopy(pair))
        demand(same(first, second), "two runs differ. Use nothing random.")

    def _leaves_input(self, pair: Any) -> None:
        copy = deepcopy(pair)
        self._evaluate(copy)
        demand(same(copy, pair), "it changed its pair. Copy an array before writing to it.")

    def _scores_alike(self, pair: Any, changed: Any, remedy: str) -> None:
        before = self._evaluate(deepcopy(pair)).value
        after = self._evaluate(changed).value
        demand(before == after or np.isclose(before, after), remedy)
