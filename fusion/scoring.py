"""`score`: line a result up with its truth, and run evaluators on the pair."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from fusion.core import registry
from fusion.core.errors import InputError, OptionError, PluginError
from fusion.core.flags import split_flags
from fusion.core.interfaces import Observation, Score
from fusion.core.options import build_options, merged_options, option_names
from fusion.core.text import choices, listed
from fusion.files.reading import Reading, describe_source
from fusion.keywords import showing_flags
from fusion.kinds.inputs import Inputs, Purpose
from fusion.kinds.kind import Kind, installed_kinds, is_declared, kind_of_result
from fusion.kinds.recognising import blamed_unless_ours, take_flags, through_reader
from fusion.kinds.result import Result
from fusion.kinds.studies.scoring import is_fused_study, score_study


@showing_flags("score")
def score(
    result: Any,
    truth: Any = None,
    evaluator: str | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    flags: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Score:
    """Measure a result against the truth, with one evaluator.

    Args:
        result: A `Result`, or a saved one: a path, an image, an array or a study's folder.
        truth: What it should be. A study's truth is a folder, a mapping or a table of image,path,
            and its score is the mean over the images.
        evaluator: A name from `fusion methods`. By default, the usual one for this kind of result.
        options: The evaluator's options. Use this for names that are not free to be keywords.
        flags: The flags. Use this if a plugin's flag has the name of an evaluator's option.
        **keywords: Flags that describe the data, such as `mask`, and the evaluator's options.

    Returns:
        The figure, and the parts that it is made of.

    Example:
        >>> import numpy as np
        >>> import fusion
        >>> result = np.array([[0, 1, 1, 1]])
        >>> truth = np.array([[0, 1, 1, 0]])
        >>> fusion.score(result, truth, "dice").value
        0.8
    """
    names = [evaluator] if evaluator else []
    reading, given_options = _flags_and_options(options, flags, keywords)
    scores = _score(result, truth, reading, _Request(names, given_options, wants_only_one=True))
    return next(iter(scores.values()))


@showing_flags("score")
def score_all(
    result: Any,
    truth: Any = None,
    evaluators: Sequence[str] = (),
    *,
    options: Mapping[str, Any] | None = None,
    flags: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> dict[str, Score]:
    """Measure a result against the truth, with several evaluators.

    Args:
        result, truth, flags: As for `score`.
        evaluators: Names from `fusion methods`. By default, the usual ones for this kind of result.
        options: The evaluators' options. Each goes to the evaluators that declare it.
        **keywords: Flags that describe the data, such as `mask`, and the evaluators' options.

    Returns:
        Each evaluator's score, by its name.

    Example:
        >>> import numpy as np
        >>> import fusion
        >>> scores = fusion.score_all(np.array([[0, 1, 1]]), np.array([[0, 1, 0]]))
        >>> list(scores), scores["jaccard"].value
        (['dice', 'jaccard', 'hausdorff-95'], 0.5)
    """
    names = [evaluators] if isinstance(evaluators, str) else evaluators
    reading, given_options = _flags_and_options(options, flags, keywords)
    return _score(result, truth, reading, _Request(names, given_options))


@dataclass(frozen=True)
class _Request:
    """The evaluators that the caller wants run.

    Attributes:
        names: Their names. With none, the kind's usual ones are run.
        options: The options of any of them.
        wants_only_one: Of the usual ones, run only the first.
    """

    names: Sequence[str]
    options: Mapping[str, Any]
    wants_only_one: bool = False


def _flags_and_options(
    options: Mapping[str, Any] | None, flags: Mapping[str, Any] | None, keywords: Mapping[str, Any]
) -> tuple[Reading, dict[str, Any]]:
    """Sort a call's arguments into a reading with the flags, and the evaluators' options."""
    all_options = [name for evaluator in registry.evaluators() for name in option_names(evaluator)]
    given_flags, other_keywords = split_flags(keywords, flags, all_options)
    return Reading(given_flags), merged_options(options, other_keywords)


def _score(result: Any, truth: Any, reading: Reading, request: _Request) -> dict[str, Score]:
    """Have a result's kind pair it with the truth, and evaluate that. A study goes case by case."""
    result = through_reader(result, reading)
    kind = _kind_to_score(result, reading)
    if kind is None:
        return score_study(result, truth, reading, partial(_score, request=request))

    take_flags(kind, "score", reading)
    if is_declared(kind):  # Otherwise the result's `paired` gets the truth as the user gave it.
        truth = through_reader(truth, reading)
        if truth is None and kind.needs_truth:
            raise OptionError("This result is scored against a truth: add --truth.")
    with blamed_unless_ours(kind, f"{describe_source(result)} or {describe_source(truth)}"):
        return kind.score(result, truth, reading, partial(_evaluate, kind=kind, request=request))


def _kind_to_score(result: Any, reading: Reading) -> Kind | None:
    """Return the kind of a result, in memory or saved. Return None for a study."""
    if isinstance(result, Observation):
        raise InputError(f"That is not a result, but {result.kind} that are still to be fused.")
    if isinstance(result, Result):
        return None if is_fused_study(result) else kind_of_result(result)
    saved = Inputs([("result", result)], reading, Purpose(is_result=True))
    for kind in installed_kinds():
        if kind.recognises_result(saved):
            return kind
    if is_fused_study(result):
        return None
    raise InputError(f"{describe_source(result)} is not a result of any installed kind.")


def _evaluate(pair: Any, kind: Kind, request: _Request) -> dict[str, Score]:
    """Run the requested evaluators on one pair."""
    names = request.names
    if not names:
        names = _usual_evaluators(kind, pair)
        if request.wants_only_one:
            names = names[:1]
    evaluators = [registry.get_evaluator(name) for name in names]
    options = {name.replace("-", "_"): value for name, value in request.options.items()}
    declared = {name for evaluator in evaluators for name in option_names(evaluator)}
    unknown = options.keys() - declared
    if unknown:
        name = min(unknown)
        raise OptionError(
            f"{listed(names)}: there is no option '{name}'. {choices(name, declared)}"
        )

    scores = {}
    for evaluator in evaluators:
        if not isinstance(pair, evaluator.accepts):
            what = getattr(pair, "kind", type(pair).__name__)
            others = listed(_evaluators_for(pair), 20)
            raise OptionError(f"{evaluator.name} cannot score {what}. These can: {others}.")
        its_options = {name: options[name] for name in option_names(evaluator) if name in options}
        settings = build_options(evaluator.Options, its_options, evaluator.name)
        outcome = evaluator.evaluate(pair, settings)
        if not isinstance(outcome, Score):
            raise PluginError(f"{evaluator.name} returned a {type(outcome).__name__}, not a Score.")
        scores[evaluator.name] = _with_label_names(outcome, pair)
    return scores


def _evaluators_for(pair: Any) -> list[str]:
    evaluators = registry.evaluators()
    return [evaluator.name for evaluator in evaluators if isinstance(pair, evaluator.accepts)]


def _usual_evaluators(kind: Kind, pair: Any) -> Sequence[str]:
    fitting = _evaluators_for(pair)
    if not fitting:
        raise OptionError(f"No installed evaluator takes a {type(pair).__name__}.")
    return kind.usual_evaluators(pair) or fitting


def _with_label_names(score: Score, pair: Any) -> Score:
    """Add the names of the labels in a score's `per_label`, if the pair knows any."""
    legends = getattr(pair, "legends", {})
    labels = score.breakdown.get("per_label", ())
    names = {label: legends[label].name for label in labels if label in legends}
    return Score(score.value, {**score.breakdown, "names": names}) if names else score
