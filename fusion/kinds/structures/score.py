"""Score structures that overlap: each on its own, and then their mean."""

from collections.abc import Callable
from typing import Any

from fusion.core import notices
from fusion.core.interfaces import Score
from fusion.files.reading import Reading
from fusion.formats.images.label_names import start_legends
from fusion.formats.images.segmentations import volume_from_segments
from fusion.kinds.f_score import mean_of
from fusion.kinds.images.read import read_mask
from fusion.kinds.images.score import ImagePair
from fusion.kinds.structures.read import match_files
from fusion.kinds.structures.result import StructuresResult


def structure_scores(
    result: Any, truth: Any, reading: Reading, evaluate: Callable[[Any], dict[str, Score]]
) -> dict[str, Score]:
    """Return each evaluator's mean over the structures that the result or the truth has."""
    start_legends(reading)
    if isinstance(result, StructuresResult):
        fit = result.internal
        result = volume_from_segments("the result", fit.structures.grid, fit.segments, reading)
    matched = match_files([("the result", result), ("The truth", truth)], reading)
    is_scored = None
    if reading.flags.mask is not None:
        is_scored = read_mask(reading.flags.mask, matched.reference, reading) != 0

    scores_by_structure: dict[int, dict[str, Score]] = {}
    for value, legend in matched.legends.items():
        result_mask, true_mask = matched.masks(value, reading)
        pair = ImagePair(result_mask.data, true_mask.data, is_scored, grid=matched.reference.grid)
        if pair.result.any() or pair.truth.any():
            with notices.about(legend.name):
                scores_by_structure[value] = evaluate(pair)
    if not scores_by_structure:
        return evaluate(pair)  # Every pair is empty, so the last one stands for them all.

    names = {value: matched.legends[value].name for value in scores_by_structure}
    evaluators = list(next(iter(scores_by_structure.values())))
    mean_scores = {}
    for evaluator in evaluators:
        scores = {value: scores_by_structure[value][evaluator] for value in scores_by_structure}
        mean_scores[evaluator] = _mean_score(scores, names)
    return mean_scores


def _mean_score(scores: dict[int, Score], names: dict[int, str]) -> Score:
    """Join one evaluator's scores of the structures, as though each structure were a label.

    A mask's only label is 1, so each figure for that label goes under the structure's value.
    """
    breakdown: dict[str, Any] = {
        "per_label": {value: score.value for value, score in scores.items()}
    }
    for value, score in scores.items():
        for key, figures in score.breakdown.items():
            if isinstance(figures, dict) and 1 in figures:
                breakdown.setdefault(key, {})[value] = figures[1]
    breakdown["names"] = names
    return Score(mean_of(score.value for score in scores.values()), breakdown)
