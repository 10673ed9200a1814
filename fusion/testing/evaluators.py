"""Checks of an evaluator, chosen by the pairs that it accepts."""

import math
import numbers
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fusion.evaluators.clusters import ClusterPair
from fusion.evaluators.detections import PointPair
from fusion.evaluators.pairs import ImagePair, LabelPair
from fusion.interfaces import Evaluator, Score
from fusion.observations.grid import Grid
from fusion.options import build_options
from fusion.testing.checking import Check, demand, run_checks, same


def check_evaluator(
    evaluator: Evaluator, pairs: Sequence[Any] = (), options: Mapping[str, Any] | None = None
) -> None:
    """Run an evaluator on `pairs`, or else on small ones of each built-in kind that it accepts."""

    def own(pair: Any) -> dict[str, Any]:
        """Matching detections takes a radius, which means nothing for other pairs."""
        needs_radius = isinstance(pair, PointPair) and hasattr(evaluator.Options, "radius")
        return {**({"radius": 1} if needs_radius else {}), **(options or {})}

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

    given = list(pairs) or [pair for pair in _samples() if isinstance(pair, evaluator.accepts)]
    checks: list[Check] = [("inputs", lambda: demand(given, "pass pairs=[one of its kind]."))]
    for pair in given:
        named = {
            "valid score": valid,
            "determinism": deterministic,
            "input left unchanged": leaves_input,
        }
        checks += [(name, partial(check, pair)) for name, check in named.items()]
        if isinstance(pair, LabelPair) and not pairs:
            swap, empty = np.array([0, 2, 1]), np.zeros_like(pair.truth)
            renamed = replace(pair, result=swap[pair.result], truth=swap[pair.truth])
            flipped = replace(
                pair, result=np.flip(pair.result).copy(), truth=np.flip(pair.truth).copy()
            )
            checks += [
                (
                    "renaming",
                    partial(unmoved, pair, renamed, "treat labels as names, not amounts."),
                ),
                ("order", partial(unmoved, pair, flipped, "treat all places alike.")),
                ("empty masks", partial(valid, replace(pair, result=empty, truth=empty))),
            ]
    run_checks(evaluator, checks)


def _samples() -> list[Any]:
    rng = np.random.default_rng(0)
    truth = np.zeros((12, 12, 6), int)
    truth[2:6, 2:9, 1:4], truth[7:10, 3:8, 2:5] = 1, 2
    result = np.roll(truth, 1, axis=0)
    result[2, 2:5, 1] = 1
    points, groups = rng.normal(size=(30, 2)), np.arange(30) % 3
    return [
        LabelPair(result.ravel(), truth.ravel()),
        ImagePair(result, truth, grid=Grid(truth.shape)),
        PointPair(("a", "b", "c"), points[:25] + 0.1, groups[:25], points, groups),
        ClusterPair(
            groups, np.roll(groups, 1), ("a", "b", "c"), points + 9 * groups[:, None], None
        ),
    ]
