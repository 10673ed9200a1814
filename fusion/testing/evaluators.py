"""Checks of an evaluator, chosen by the pairs that it accepts."""

import math
import numbers
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from fusion.core.equality import same
from fusion.core.interfaces import Evaluator, Score
from fusion.core.options import build_options, option_names
from fusion.kinds.kind import installed_kinds
from fusion.testing.checking import Check, demand, run_checks


def check_evaluator(
    evaluator: Evaluator, pairs: Sequence[Any] = (), options: Mapping[str, Any] | None = None
) -> None:
    """Run an evaluator on `pairs`, or else on small ones of each kind that it accepts."""

    def own(pair: Any) -> dict[str, Any]:
        needed: dict[str, Any] = getattr(pair, "_needed_options", dict)()
        return {
            **{k: v for k, v in needed.items() if k in option_names(evaluator)},
            **(options or {}),
        }

    def run(pair: Any) -> Any:
        return evaluator.evaluate(pair, build_options(evaluator.Options, own(pair), evaluator.name))

    def valid(pair: Any) -> None:
        score = run(deepcopy(pair))
        demand(isinstance(score, Score), "return a fusion.Score.")
        is_number = isinstance(score.value, numbers.Real) and math.isfinite(score.value)
        demand(
            score.value is None or is_number, "give a finite value, or None where it is undefined."
        )

    def deterministic(pair: Any) -> None:
        demand(
            same(run(deepcopy(pair)), run(deepcopy(pair))), "two runs differ. Use nothing random."
        )

    def leaves_input(pair: Any) -> None:
        run(copy := deepcopy(pair))
        demand(same(copy, pair), "it changed its pair. Copy an array before writing to it.")

    def unmoved(pair: Any, changed: Any, remedy: str) -> None:
        one, other = run(deepcopy(pair)).value, run(changed).value
        demand(one == other or np.isclose(one, other), remedy)

    samples = (pair for kind in installed_kinds() for pair in kind.sample_pairs())
    given = list(pairs) or [pair for pair in samples if isinstance(pair, evaluator.accepts)]
    checks: list[Check] = [("inputs", lambda: demand(given, "pass pairs=[one of its kind]."))]
    for pair in given:
        named = {
            "valid score": valid,
            "determinism": deterministic,
            "input left unchanged": leaves_input,
        }
        checks += [(name, partial(check, pair)) for name, check in named.items()]
        if not pairs:
            for name, (changed, remedy) in getattr(pair, "_equivalents", dict)().items():
                checks.append((name, partial(unmoved, pair, changed, remedy)))
            for name, hard in getattr(pair, "_hard_cases", dict)().items():
                checks.append((name, partial(valid, hard)))
    run_checks(evaluator, checks)
