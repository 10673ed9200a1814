"""`score`: line a result up with its truth, and run evaluators on the pair."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from fusion import registry
from fusion.errors import OptionError
from fusion.interfaces import Evaluator, Score
from fusion.io.reading import Reading, split_flags
from fusion.options import build_options
from fusion.running import merged_options
from fusion.scoring.pairing import pair_up
from fusion.text import choices, listed


def score(
    result: Any,
    truth: Any = None,
    evaluator: str | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Score:
    """Measure a result against the truth with one evaluator, by default the usual one.

    `result` is a `Result`, or anything that `truth` may be: a path, an image or an array.
    Keywords are flags that describe the data, such as `mask`, or the evaluator's options.
    """
    flags, rest = split_flags(keywords)
    pair, usual = pair_up(result, truth, Reading(flags))
    name = evaluator or usual[0]
    return _evaluate(pair, [name], merged_options(options, rest))[name]


def score_all(
    result: Any,
    truth: Any = None,
    evaluators: Sequence[str] = (),
    *,
    options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> dict[str, Score]:
    """Like `score`, with several evaluators. Each option goes to those that declare it."""
    flags, rest = split_flags(keywords)
    pair, usual = pair_up(result, truth, Reading(flags))
    names = [evaluators] if isinstance(evaluators, str) else evaluators
    return _evaluate(pair, names or usual, merged_options(options, rest))


def _evaluate(pair: Any, names: Sequence[str], given: Mapping[str, Any]) -> dict[str, Score]:
    chosen = [registry.get_evaluator(name) for name in names]
    given = {name.replace("-", "_"): value for name, value in given.items()}
    declared = {name for evaluator in chosen for name in _option_names(evaluator)}
    for name in sorted(set(given) - declared):
        raise OptionError(
            f"{listed(names)}: there is no option '{name}'. {choices(name, declared)}"
        )
    scores = {}
    for evaluator in chosen:
        if not isinstance(pair, evaluator.accepts):
            fitting = [e.name for e in registry.evaluators() if isinstance(pair, e.accepts)]
            raise OptionError(
                f"{evaluator.name} cannot score {pair.kind}. These can: {listed(fitting, 20)}."
            )
        own = {name: given[name] for name in _option_names(evaluator) if name in given}
        settings = build_options(evaluator.Options, own, evaluator.name)
        scores[evaluator.name] = _with_names(evaluator.evaluate(pair, settings), pair)
    return scores


def _option_names(evaluator: Evaluator) -> list[str]:
    return [field.name for field in dataclasses.fields(evaluator.Options)]


def _with_names(score: Score, pair: Any) -> Score:
    legends = getattr(pair, "legends", {})
    names = {v: legends[v].name for v in score.breakdown.get("per_label", ()) if v in legends}
    return Score(score.value, {**score.breakdown, "names": names}) if names else score
