"""The report's sections for a fused table."""

from collections import Counter
from typing import Any

import numpy as np

from fusion.core.text import as_text, counted, listed
from fusion.kinds.ratings.grade_result import GradeResult
from fusion.kinds.ratings.performance import RaterPerformance
from fusion.kinds.ratings.result import TableResult
from fusion.report.drawing import BLUE, GREY, name_ticks, new_figure
from fusion.report.page import UNSURE, Listing, Picture, Section, shown
from fusion.report.raters import ranked_raters

_MOST_ITEMS, _MOST_CLASSES, _MATRICES = 20, 20, 6
_ENOUGH_FOR_BIAS, _LEANING = 20, 0.3  # ratings, and steps


def table_sections(result: TableResult) -> list[Section]:
    ratings, rated = result.internal.ratings, np.flatnonzero(result._table.rated)
    confidence, rows = result.confidence[rated], list[list[Any]]()
    for item in np.argsort(confidence, kind="stable")[:_MOST_ITEMS]:
        votes = Counter(ratings.label[ratings.starts[item] : ratings.starts[item + 1]].tolist())
        tally = ", ".join(
            f"{shown(as_text(result.classes[c]), 40)} ×{n}" for c, n in votes.most_common(5)
        )
        named = as_text(result.items[rated[item]]), as_text(result.labels[rated[item]])
        rows.append([*named, confidence[item], tally])
    unsure = int(np.count_nonzero(confidence < UNSURE))
    where = Section(
        "Where to look",
        [Listing("The least certain items.", ["item", "label", "confidence", "votes"], rows)],
        [
            f"Raters differ on {ratings.disputed.mean():.0%} of {counted(len(rated), 'item')}. The "
            f"result is under {UNSURE:.0%} sure of {unsure:,}, with {counted(result.ties, 'tie')}."
        ],
    )
    if unsure:
        where.findings.append(
            f"Check these items first: {listed(row[0] for row in rows[: min(unsure, 5)])}."
        )
    if alone := np.count_nonzero(ratings.sizes == 1):
        where.findings.append(f"Only one rating stands behind {counted(alone, 'item')}.")

    fused = (
        np.bincount(result.internal.decision[0], minlength=len(result.classes)) / ratings.n_items
    )
    given = np.bincount(ratings.label, minlength=len(fused)) / len(ratings.label)
    top = np.argsort(-fused, kind="stable")[:_MOST_CLASSES]
    top = np.sort(top) if ratings.ordered else top
    figure = new_figure(10, max(2.6, 1 + 0.3 * len(top)))
    shares, spread = figure.subplots(1, 2)
    shares.barh(np.arange(len(top)) - 0.2, fused[top], 0.4, color=BLUE, label="result")
    shares.barh(np.arange(len(top)) + 0.2, given[top], 0.4, color=GREY, label="ratings")
    name_ticks(shares.yaxis, [result.classes[index] for index in top])
    shares.invert_yaxis()
    shares.set_xlabel("share")
    figure.legend(loc="outside upper left", ncols=2, frameon=False)
    spread.hist(confidence.clip(0, 1), np.linspace(0, 1, 21), color=BLUE)
    spread.set(xlabel="confidence", ylabel="items")
    caption = f"Shares of the {len(top)} commonest classes, and how sure the labels are."
    raters = rater_confusions(result)
    if isinstance(result, GradeResult):
        raters.findings += _leanings(result)
    return [where, Section("Classes", [Picture.of(figure, caption)]), raters]


def _leanings(result: GradeResult) -> list[str]:
    raters: dict[str, Any] = result.raters
    steady = {name: r.bias for name, r in raters.items() if r.ratings >= _ENOUGH_FOR_BIAS}
    names = sorted((n for n in steady if abs(steady[n]) >= _LEANING), key=lambda n: -abs(steady[n]))
    if not names:
        return []
    leaning = listed(f"{name} ({steady[name]:+.1f})" for name in names)
    return [f"Raters who grade high or low, in steps of the scale: {leaning}."]


def rater_confusions(result: Any, measure: str = "accuracy") -> Section:
    """Raters ranked by one of their figures, and the weakest ones' confusion matrices."""
    raters = result.raters
    scores = [getattr(rater, measure) for rater in raters.values()]
    standings = [
        (rater.accuracy if score is None else score, rater.ratings)
        for rater, score in zip(raters.values(), scores, strict=True)
    ]
    section, weakest = ranked_raters(result, standings, measure)
    section.parts.append(
        "Confusion matrices, weakest raters first. Darker is likelier; grey has no evidence."
    )
    section.parts += [_matrix(name, raters[name], result.classes) for name in weakest[:_MATRICES]]
    return section


def _matrix(name: str, rater: RaterPerformance, classes: tuple[Any, ...]) -> Picture:
    figure = new_figure(3.4, 3.2)
    axes = figure.subplots()
    axes.imshow(rater.confusion, cmap="Blues", vmin=0, vmax=1, interpolation="nearest")
    axes.set(facecolor="lightgrey", xlabel="said", ylabel="truth")
    name_ticks(axes.xaxis, classes, 8, rotation=90 * any(len(str(c)) > 4 for c in classes))
    name_ticks(axes.yaxis, classes, 8)
    if len(classes) <= 6:
        for (row, column), share in np.ndenumerate(rater.confusion):
            if share >= 0.005:
                colour = "white" if share > 0.55 else "black"
                axes.text(
                    column, row, f"{share:.2f}", ha="center", va="center", size=9, color=colour
                )
    return Picture.of(figure, f"{name}, from {counted(rater.ratings, 'rating')}", is_small=True)
