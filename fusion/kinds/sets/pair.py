"""Fused sets beside true ones, and their F-score."""

from collections import Counter
from dataclasses import dataclass
from statistics import fmean
from typing import ClassVar

from fusion.core.interfaces import Score
from fusion.core.text import natural_key
from fusion.kinds.f_score import (
    Matchable,
    Overlap,
    f_score,
    f_score_of,
    precision,
    refuse_radius,
    sensitivity,
)


@dataclass(frozen=True, eq=False)
class SetPair(Matchable):
    """The fused and the true set of labels of each item that has a true set.

    Attributes:
        result: Each item's fused set. It is empty if the result lacks the item.
        truth: Each item's true set.
    """

    kind: ClassVar[str] = "sets of labels"

    result: list[frozenset[str]]
    truth: list[frozenset[str]]


@f_score_of.register
def _set_f_score(pair: SetPair, beta: float, radius: float | None) -> Score:
    """Return the F-score over all pairs of an item and a label, which is the micro-average."""
    refuse_radius(pair, radius)
    shared_sets = []
    item_scores = []
    is_exact = []
    for fused, true in zip(pair.result, pair.truth, strict=True):
        shared = fused & true
        shared_sets.append(shared)
        item_scores.append(f_score(Overlap(len(shared), len(fused), len(true)), beta))
        is_exact.append(fused == true)

    in_both = _count_labels(shared_sets)
    in_result = _count_labels(pair.result)
    in_truth = _count_labels(pair.truth)
    per_label = {
        label: f_score(Overlap(in_both[label], in_result[label], in_truth[label]), beta)
        for label in sorted(in_result | in_truth, key=natural_key)
    }
    total = Overlap(in_both.total(), in_result.total(), in_truth.total())
    breakdown = {
        "per_label": per_label,
        "sensitivity": sensitivity(total),
        "precision": precision(total),
        "mean_over_items": fmean(item_scores),
        "exact": fmean(is_exact),
    }
    return Score(f_score(total, beta), breakdown)


def _count_labels(sets: list[frozenset[str]]) -> Counter[str]:
    """Count how many of the sets have each label."""
    return Counter(label for labels in sets for label in labels)
