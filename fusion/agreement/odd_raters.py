"""Point out any rater who agrees much less with the others on images than they do among themselves.

A rater's pairs are compared with the other raters' pairs on the same parts, where a part is one
label of one image. So a rater who was given the hard images is not taken for a poor one.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from fusion.agreement.pair_means import DISTANCES
from fusion.core.statistic import AgreementFigure
from fusion.core.text import listed

# The statistics whose direction is known: the distances, and these, for which 1 is the best.
_SIMILARITIES = frozenset({"dice", "f-score", "cohen-kappa", "percent-agreement"})
# "Much less" means this many times the others' disagreement, and for a similarity, a figure that is
# lower by at least the second number. Smaller gaps seldom matter, even if they are certain.
_LEAST_RATIO = 1.5
_LEAST_GAP = 0.05
# The chance that any of some equal raters passes the test of significance.
_FALSE_ALARMS = 0.01
# With fewer parts than this the test has little power, yet one image is all that many users have.
# A gap in Dice is then also pointed out if it is stark. Equal raters who each misplace a small
# structure by a voxel often differ by half this gap, but seldom by all of it.
_FEW_PARTS = 10
_STARK_RATIO = 2.0
_STARK_GAP = 0.2
_MOST_NAMED = 5


class _Contrast(NamedTuple):
    """One rater's disagreement beside that of the others, on each of the rater's parts.

    Attributes:
        of_rater, of_others: (parts,) The mean disagreement of the pairs with and without them.
        weights: (parts,) The mean weight of the rater's pairs.
    """

    of_rater: np.ndarray
    of_others: np.ndarray
    weights: np.ndarray

    def means(self) -> tuple[float, float]:
        of_rater, of_others = np.average([self.of_rater, self.of_others], 1, self.weights)
        return float(of_rater), float(of_others)


def odd_rater_remarks(figures: Iterable[AgreementFigure], statistic: str | None) -> list[str]:
    """Return a sentence on the raters who agree much less than the rest, if there are any.

    Args:
        figures: All the figures, among which are those of each pair on each image.
        statistic: The statistic that the raters are judged by.
    """
    if statistic is None or statistic not in DISTANCES | _SIMILARITIES:
        return []
    rows = _finest_rows(figures, statistic)
    contrasts = _contrasts(rows, statistic in DISTANCES)
    has_few_parts = len({(row.image, row.label) for row in rows}) < _FEW_PARTS
    odd = {
        rater: contrast.means()
        for rater, contrast in contrasts.items()
        if _is_odd(contrast, statistic, len(contrasts), has_few_parts)
    }
    if not odd:
        return []

    worst_first = sorted(odd, key=lambda rater: odd[rater][1] - odd[rater][0])
    worst = worst_first[0]
    of_rater, of_others = (mean if statistic in DISTANCES else 1 - mean for mean in odd[worst])
    remark = (
        f"Rater {worst} agrees much less than the rest: {statistic} is {of_rater:.3g} with the "
        f"others, and {of_others:.3g} among them."
    )
    if len(odd) > 1:
        remark += f" The same holds for {listed(worst_first[1:], _MOST_NAMED)}."
    if has_few_parts and statistic == "dice":
        remark += " With so few images and labels, that may be chance."
    return [remark]


def _finest_rows(figures: Iterable[AgreementFigure], statistic: str) -> list[AgreementFigure]:
    """Return the defined figures of two different raters that are not means of other figures."""
    rows = [
        figure
        for figure in figures
        if figure.statistic == statistic and figure.rater != figure.other
        if figure.value is not None and figure.weight > 0
    ]
    rows = [row for row in rows if row.image is not None] or rows
    return [row for row in rows if row.label is not None] or rows


def _contrasts(rows: list[AgreementFigure], is_distance: bool) -> dict[str, _Contrast]:
    """Compare each rater with the others, on the parts that have a pair without that rater."""
    rows_by_part = defaultdict(list)
    for row in rows:
        rows_by_part[row.image, row.label].append(row)

    parts_by_rater = defaultdict(list)
    for of_part in rows_by_part.values():
        totals: dict[str, float] = defaultdict(float)
        weights: dict[str, float] = defaultdict(float)
        n_pairs: dict[str, int] = defaultdict(int)
        for row in of_part:
            value = row.value or 0
            for rater in (str(row.rater), str(row.other)):
                totals[rater] += row.weight * (value if is_distance else 1 - value)
                weights[rater] += row.weight
                n_pairs[rater] += 1
        # Each pair has been counted for both of its raters.
        whole_total, whole_weight = sum(totals.values()) / 2, sum(weights.values()) / 2
        for rater, total in totals.items():
            if n_pairs[rater] < len(of_part):
                weight = weights[rater]
                of_others = max(whole_total - total, 0) / (whole_weight - weight)
                parts_by_rater[rater].append((total / weight, of_others, weight / n_pairs[rater]))
    return {rater: _Contrast(*np.array(parts).T) for rater, parts in parts_by_rater.items()}


def _is_odd(contrast: _Contrast, statistic: str, n_raters: int, has_few_parts: bool) -> bool:
    """Tell whether a rater's excess of disagreement is both large and beyond chance."""
    of_rater, of_others = contrast.means()
    gap = of_rater - of_others
    is_large = gap > 0 and of_rater >= _LEAST_RATIO * of_others
    if statistic in _SIMILARITIES:
        # If the others agree poorly, nobody can have many times their disagreement.
        is_halved = 1 - of_rater <= (1 - of_others) / 2
        is_large = gap >= _LEAST_GAP and (is_large or is_halved)
    if not is_large:
        return False

    level = 1 - _FALSE_ALARMS / n_raters
    if statistic == "f-score":
        # The weights count two raters' points. Each object is a trial, which is matched or not.
        n_objects = contrast.weights.sum() / 2
        share = (of_rater + of_others) / 2
        return bool(gap > special.ndtri(level) * np.sqrt(2 * share * (1 - share) / n_objects))

    is_stark = of_rater >= _STARK_RATIO * of_others and gap >= _STARK_GAP
    if statistic == "dice" and has_few_parts and is_stark:
        return True
    gaps = contrast.of_rater - contrast.of_others
    if len(gaps) < 3:
        return False
    error = gaps.std(ddof=1) / np.sqrt(len(gaps))
    return bool(gaps.mean() > special.stdtrit(len(gaps) - 1, level) * error)
