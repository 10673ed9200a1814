"""The report's sections for fused sets."""

import numpy as np

from fusion.core.text import as_text, counted, listed
from fusion.kinds.f_score import mean_of
from fusion.kinds.sets.observation import NOBODYS
from fusion.kinds.sets.result import SetResult
from fusion.report.drawing import BLUE, GREY, name_ticks, new_figure
from fusion.report.page import UNSURE, Listing, Picture, Section
from fusion.report.raters import ranked_raters

_MOST_ROWS = 20


def set_sections(result: SetResult) -> list[Section]:
    sets, is_chosen = result._sets, result._is_chosen
    asked = np.flatnonzero(sets.label != NOBODYS)
    confidence, sizes = result.internal.decision[1], result.internal.ratings.sizes
    rows = [
        [
            as_text(sets.items[sets.item[q]]),
            sets.labels[sets.label[q]],
            "yes" if is_chosen[q] else "no",
            confidence[q],
            f"{result._votes[q]} of {sizes[q]}",
        ]
        for q in asked[np.argsort(confidence[asked], kind="stable")[:_MOST_ROWS]]
    ]
    unsure = int(np.count_nonzero(confidence[asked] < UNSURE))
    header = ["item", "label", "applies", "confidence", "chosen by"]
    where = Section("Where to look", [Listing("The least certain labels.", header, rows)])
    where.findings.append(
        f"Raters proposed {counted(len(asked), 'label')} for {counted(len(sets.items), 'item')}, "
        f"and {is_chosen.sum():,} were kept. The result is under {UNSURE:.0%} sure of {unsure:,}."
    )
    if unsure:
        first = dict.fromkeys(row[0] for row in rows[: min(unsure, 5)])
        where.findings.append(f"Check these items first: {listed(first)}.")

    kept, proposed = (
        np.bincount(sets.label[own], minlength=len(sets.labels)) for own in (is_chosen, asked)
    )
    top = np.argsort(-proposed, kind="stable")[:_MOST_ROWS]
    figure = new_figure(10, max(2.6, 1 + 0.3 * len(top)))
    axes = figure.subplots()
    axes.barh(np.arange(len(top)) - 0.2, kept[top], 0.4, color=BLUE, label="result")
    axes.barh(np.arange(len(top)) + 0.2, proposed[top], 0.4, color=GREY, label="any rater")
    name_ticks(axes.yaxis, [sets.labels[index] for index in top])
    axes.invert_yaxis()
    axes.set_xlabel("items")
    figure.legend(loc="outside upper left", ncols=2, frameon=False)
    labels = Section("Labels", [Picture.of(figure, f"The {len(top)} commonest labels.")])

    standings = [
        (mean_of([rater.sensitivity, rater.predictive_value]), rater.evidence[1])
        for rater in result.raters.values()
    ]
    return [
        where,
        labels,
        ranked_raters(result, standings, "mean of sensitivity and predictive value")[0],
    ]
