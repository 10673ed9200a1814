"""Fused sets beside true ones."""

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
    """For each item that has a true set."""

    kind: ClassVar[str] = "sets of labels"

    result: list[frozenset[str]]
    truth: list[frozenset[str]]


@f_score_of.register
def _set_f_score(pair: SetPair, beta: float, radius: float | None) -> Score:
    """Over all pairs of an item and a label, which is the micro-average."""
    refuse_radius(pair, radius)
    pairs = list(zip(pair.result, pair.truth, strict=True))
    shared = [ours & true for ours, true in pairs]
    both, ours, true = (
        Counter(n for own in sets for n in own) for sets in (shared, pair.result, pair.truth)
    )
    total = Overlap(both.total(), ours.total(), true.total())
    per_label = {
        label: f_score(Overlap(both[label], ours[label], true[label]), beta)
        for label in sorted(ours | true, key=natural_key)
    }
    by_item = (f_score(Overlap(len(a & b), len(a), len(b)), beta) for a, b in pairs)
    return Score(
        f_score(total, beta),
        {
            "per_label": per_label,
            "sensitivity": sensitivity(total),
            "precision": precision(total),
            "mean_over_items": fmean(by_item),
            "exact": fmean(a == b for a, b in pairs),
        },
    )
