"""`score`: line a result up with its truth, and run evaluators on the pair."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from fusion import notices, registry
from fusion.errors import OptionError
from fusion.interfaces import Evaluator, Score
from fusion.io.reading import Reading, split_flags
from fusion.options import build_options
from fusion.running import merged_options
from fusion.scoring.pairing import pair_up
from fusion.scoring.studies import image_pairs, is_study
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
    A study's truth is a table of image,path, and its score is the mean over `images`.
    Keywords are flags that describe the data, such as `mask`, or the evaluator's options.
    """
    names = [evaluator] if evaluator else []
    return next(iter(_scores(result, truth, names, 1, options, keywords).values()))


def score_all(
    result: Any,
    truth: Any = None,
    evaluators: Sequence[str] = (),
    *,
    options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> dict[str, Score]:
    """Like `score`, with several evaluators. Each option goes to those that declare it."""
    names = [evaluators] if isinstance(evaluators, str) else evaluators
    return _scores(result, truth, names, None, options, keywords)


def _scores(
    result: Any,
    truth: Any,
    names: Sequence[str],
    most: int | None,
    options: Mapping[str, Any] | None,
    keywords: Mapping[str, Any],
) -> dict[str, Score]:
    flags, rest = split_flags(keywords)
    reading, given = Reading(flags), merged_options(options, rest)

    def of_one(ours: Any, true: Any) -> dict[str, Score]:
        pair, usual = pair_up(ours, true, Reading(reading.flags))
        return evaluate(pair, names or usual[:most], given)

    if not is_study(result, truth):
        return of_one(result, truth)
    pairs, found = image_pairs(result, truth, reading), {}
    for image, (ours, true) in pairs.items():
        with notices.about(f"Image {image}"), notices.reporting_progress(None):
            found[image] = of_one(ours(), true)
        notices.progress("Scoring images", len(found), len(pairs))
    return {
        name: _over_images({image: own[name] for image, own in found.items() if name in own})
        for name in dict.fromkeys(name for own in found.values() for name in own)
    }


def _over_images(scores: dict[str, Score]) -> Score:
    values = [own.value for own in scores.values() if own.value is not None]
    each = {image: {"value": own.value, **own.breakdown} for image, own in scores.items()}
    return Score(sum(values) / len(values) if values else None, {"images": each})


def evaluate(pair: Any, names: Sequence[str], given: Mapping[str, Any]) -> dict[str, Score]:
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
            kind = getattr(pair, "kind", type(pair).__name__)
            fitting = [e.name for e in registry.evaluators() if isinstance(pair, e.accepts)]
            raise OptionError(
                f"{evaluator.name} cannot score {kind}. These can: {listed(fitting, 20)}."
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
