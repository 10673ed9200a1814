"""Scoring structures that overlap: each on its own, and then their mean."""

from collections.abc import Callable
from typing import Any

from fusion.core import notices
from fusion.core.interfaces import Score
from fusion.files.reading import Reading
from fusion.formats.images.label_names import start_legends
from fusion.formats.images.segmentations import segmented
from fusion.kinds.f_score import mean_of
from fusion.kinds.images.read import read_mask
from fusion.kinds.images.score import ImagePair
from fusion.kinds.structures.read import Matched
from fusion.kinds.structures.result import StructuresResult


def structure_scores(
    result: Any, truth: Any, reading: Reading, evaluate: Callable[[Any], dict[str, Score]]
) -> dict[str, Score]:
    start_legends(reading)
    if isinstance(result, StructuresResult):
        result = segmented("the result", result._given.grid, result._segments, reading)
    matched = Matched.of([("the result", result), ("The truth", truth)], reading)
    mask, grid = reading.flags.mask, matched.reference.grid
    scored = None if mask is None else read_mask(mask, matched.reference, reading) != 0
    found: dict[int, dict[str, Score]] = {}
    for value, legend in matched.legends.items():
        ours, true = (volume.data for volume in matched.masks(value, reading))
        if ours.any() or true.any():
            with notices.about(legend.name):
                found[value] = evaluate(ImagePair(ours, true, scored, grid=grid))
    if not found:
        return evaluate(ImagePair(ours, true, scored, grid=grid))
    names = {value: matched.legends[value].name for value in found}
    return {
        evaluator: _joined({value: own[evaluator] for value, own in found.items()}, names)
        for evaluator in next(iter(found.values()))
    }


def _joined(scores: dict[int, Score], names: dict[int, str]) -> Score:
    """Each mask's figures for its label 1, under the structure's value."""
    breakdown: dict[str, Any] = {"per_label": {value: s.value for value, s in scores.items()}}
    for value, score in scores.items():
        for key, part in score.breakdown.items():
            if isinstance(part, dict) and 1 in part:
                breakdown.setdefault(key, {})[value] = part[1]
    return Score(mean_of(score.value for score in scores.values()), {**breakdown, "names": names})
