"""How good each rater of categorical labels is."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fusion.core.ratings import BACKGROUND, Label, Ratings
from fusion.kinds.ratings.overlaps import Overlaps

_MEASURES = ("sensitivity", "specificity", "predictive_value")


@dataclass(frozen=True, eq=False)
class RaterPerformance:
    """One rater's figures. None (NaN in `confusion`) means that the data cannot tell.

    With two classes, sensitivity, specificity and predictive value are the higher class's. With
    more they are means over the classes that the result has, leaving out an image's background.

    Attributes:
        ratings: How many voxels or ratings the figures rest on.
        confusion: (true, observed) The chance of each label given the truth, in class order.
        evidence: (true,) The expected number of this rater's ratings of each true class.
        per_label: The three measures for each class against the rest.
        dice: For images, the mean overlap with the result, over those classes.
        volume: For images, how many voxels this rater gave a label other than the background.
    """

    ratings: int
    accuracy: float | None
    sensitivity: float | None
    specificity: float | None
    predictive_value: float | None
    confusion: np.ndarray = field(repr=False)
    evidence: np.ndarray = field(repr=False)
    per_label: dict[Label, dict[str, float | None]] = field(repr=False)
    dice: float | None = None
    volume: int | None = None


def _whole_confusion(rater: RaterPerformance) -> np.ndarray:
    """Sparse matrices become a plain array when they are first asked for, which few ever are."""
    vars(rater)["confusion"] = whole = np.asarray(vars(rater)["confusion"])
    return whole


def _keep_confusion(rater: RaterPerformance, confusion: np.ndarray) -> None:
    vars(rater)["confusion"] = confusion


RaterPerformance.confusion = property(_whole_confusion, _keep_confusion)  # type: ignore


def rater_performance(
    ratings: Ratings, counts: np.ndarray, confusion: np.ndarray | None, overlaps: Overlaps
) -> dict[str, RaterPerformance]:
    """Figures from (raters, true, observed) counts, and the model's matrices if it has its own."""
    evidence = counts.sum(axis=2)
    if confusion is None:
        confusion = _ratio(counts, evidence[:, :, None])
    else:
        counts = np.fmax(confusion, 0) * evidence[:, :, None]  # which takes 0 for NaN
        confusion = confusion * np.where(confusion.any(axis=2, keepdims=True), 1, np.nan)
    hits, said = counts.diagonal(0, 1, 2), counts.sum(axis=1)
    # Summed, not subtracted from the total, so that "no other class" is exactly zero.
    others = evidence @ (1 - np.eye(len(ratings.classes)))
    measures = np.stack(
        [confusion.diagonal(0, 1, 2), 1 - _ratio(said - hits, others), _ratio(hits, said)], 2
    ).clip(0, 1)

    drawn, fused, _ = overlaps.sizes()
    in_result = fused.any(axis=0)
    is_marked = np.array([not ratings.from_images or c != BACKGROUND for c in ratings.classes])
    chosen = is_marked & in_result
    dice = _or_none(_mean(overlaps.dice()[:, chosen]))
    if len(chosen) == 2 and is_marked.all():
        chosen[0] = False
    means = _mean(measures[:, chosen])
    if not chosen.any():
        # The result is all background, or all the lower class. To find that is to be specific.
        means[:, 1] = measures[:, in_result.argmax(), 0]
    totals = evidence.sum(axis=1)
    accuracy = _or_none(_ratio(hits.sum(axis=1), totals).clip(0, 1))
    overall, each = _or_none(means), _or_none(measures)
    return {
        name: RaterPerformance(
            ratings=round(totals[index]),
            accuracy=accuracy[index],
            **dict(zip(_MEASURES, overall[index], strict=True)),
            confusion=confusion[index],
            evidence=evidence[index],
            per_label={
                label: dict(zip(_MEASURES, values, strict=True))
                for label, values in zip(ratings.classes, each[index], strict=True)
            },
            dice=dice[index] if ratings.from_images else None,
            volume=round(drawn[index] @ is_marked) if ratings.from_images else None,
        )
        for index, name in enumerate(ratings.raters)
    }


def _mean(values: np.ndarray) -> np.ndarray:
    """Along the second axis, without NaN."""
    return _ratio(np.nansum(values, axis=1), np.isfinite(values).sum(axis=1))


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, np.nan)


def _or_none(values: np.ndarray) -> list[Any]:
    return np.where(np.isnan(values), np.array(None), values).tolist()


def inverted_raters(names: tuple[str, ...], counts: np.ndarray) -> list[str]:
    """Those who are two standard errors worse than a coin on both of two classes.

    `counts` is (raters, true, observed).
    """
    seen = counts.sum(axis=2)
    is_inverted = (np.einsum("rii->ri", counts) < seen / 2 - np.sqrt(seen)).all(axis=1)
    return [names[rater] for rater in np.flatnonzero(is_inverted)]
