"""`score`: line a result up with its truth, and run evaluators on the pair."""

from collections.abc import Mapping, Sequence
from typing import Any

from fusion.core import registry
from fusion.core.errors import InputError, OptionError, PluginError
from fusion.core.flags import split_flags
from fusion.core.interfaces import Observation, Score
from fusion.core.kind import Kind
from fusion.core.options import build_options, option_names
from fusion.core.running import merged_options
from fusion.core.text import choices, listed
from fusion.files.reading import Reading, describe_source
from fusion.keywords import with_flags
from fusion.kinds.inputs import Inputs, blamed_unless_ours, take_flags, through_reader
from fusion.kinds.result import Result


@with_flags("score")
def score(
    result: Any,
    truth: Any = None,
    evaluator: str | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    flags: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Score:
    """Measure a result against the truth with one evaluator, by default the usual one.

    `result` is a `Result`, or anything that `truth` may be: a path, an image or an array.
    A study's truth is a table of image,path, and its score is the mean over `images`.
    Keywords are flags that describe the data, such as `mask`, or the evaluator's options.
    """
    names = [evaluator] if evaluator else []
    return next(iter(_scores(result, truth, names, 1, options, flags, keywords).values()))


@with_flags("score")
def score_all(
    result: Any,
    truth: Any = None,
    evaluators: Sequence[str] = (),
    *,
    options: Mapping[str, Any] | None = None,
    flags: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> dict[str, Score]:
    """Like `score`, with several evaluators. Each option goes to those that declare it."""
    names = [evaluators] if isinstance(evaluators, str) else evaluators
    return _scores(result, truth, names, None, options, flags, keywords)


def _scores(
    result: Any,
    truth: Any,
    names: Sequence[str],
    most: int | None,
    options: Mapping[str, Any] | None,
    flags: Mapping[str, Any] | None,
    keywords: Mapping[str, Any],
) -> dict[str, Score]:
    declared = [name for evaluator in registry.evaluators() for name in option_names(evaluator)]
    described, rest = split_flags(keywords, flags, declared)
    reading, given = Reading(described), merged_options(options, rest)
    result = through_reader(result, reading)
    kind = _kind_of(result, reading)
    take_flags(kind, "score", reading)
    if type(kind) is not Kind:  # a result's own `paired` gets the truth as the user gave it
        truth = through_reader(truth, reading)
        if truth is None and kind.needs_truth:
            raise OptionError("This result is scored against a truth: add --truth.")

    def of_pair(pair: Any) -> dict[str, Score]:
        return evaluate(pair, names or _usual(kind, pair)[:most], given)

    with blamed_unless_ours(kind, f"{describe_source(result)} or {describe_source(truth)}"):
        return kind.score(result, truth, reading, of_pair)


def _kind_of(result: Any, reading: Reading) -> Kind:
    if isinstance(result, Result):
        return registry.kind_of_result(result)
    if isinstance(result, Observation):
        raise InputError(f"That is not a result, but {result.kind} that are still to be fused.")
    saved = Inputs([("result", result)], reading, _is_result=True)
    return next(kind for kind in registry.kinds() if kind.recognises_result(saved))


def _evaluators_for(pair: Any) -> list[str]:
    return [e.name for e in registry.evaluators() if isinstance(pair, e.accepts)]


def _usual(kind: Kind, pair: Any) -> Sequence[str]:
    if not (fitting := _evaluators_for(pair)):
        raise OptionError(f"No installed evaluator takes a {type(pair).__name__}.")
    return kind.usual_evaluators(pair) or fitting


def evaluate(pair: Any, names: Sequence[str], given: Mapping[str, Any]) -> dict[str, Score]:
    chosen = [registry.get_evaluator(name) for name in names]
    given = {name.replace("-", "_"): value for name, value in given.items()}
    declared = {name for evaluator in chosen for name in option_names(evaluator)}
    for name in sorted(set(given) - declared):
        raise OptionError(
            f"{listed(names)}: there is no option '{name}'. {choices(name, declared)}"
        )
    scores = {}
    for evaluator in chosen:
        if not isinstance(pair, evaluator.accepts):
            kind = getattr(pair, "kind", type(pair).__name__)
            fitting = _evaluators_for(pair)
            raise OptionError(
                f"{evaluator.name} cannot score {kind}. These can: {listed(fitting, 20)}."
            )
        own = {name: given[name] for name in option_names(evaluator) if name in given}
        settings = build_options(evaluator.Options, own, evaluator.name)
        if not isinstance(found := evaluator.evaluate(pair, settings), Score):
            raise PluginError(f"{evaluator.name} returned a {type(found).__name__}, not a Score.")
        scores[evaluator.name] = _with_names(found, pair)
    return scores


def _with_names(score: Score, pair: Any) -> Score:
    legends = getattr(pair, "legends", {})
    names = {v: legends[v].name for v in score.breakdown.get("per_label", ()) if v in legends}
    return Score(score.value, {**score.breakdown, "names": names}) if names else score
