"""The report's sections for a fused table."""

from collections import Counter
from typing import Any

import numpy as np

from fusion.report.drawing import BLUE, GREY, name_ticks, new_figure, picture
from fusion.report.images import UNSURE
from fusion.report.page import Listing, Section, shown
from fusion.results.tables import TableResult
from fusion.text import as_text, counted, listed

_MOST_ITEMS, _MOST_CLASSES = 20, 20


def table_sections(result: TableResult) -> list[Section]:
    ratings, rated = result._ratings, np.flatnonzero(result._table.rated)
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

    fused = np.bincount(result._decision[0], minlength=len(result.classes)) / ratings.n_items
    given = np.bincount(ratings.label, minlength=len(fused)) / len(ratings.label)
    top = np.argsort(-fused, kind="stable")[:_MOST_CLASSES]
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
    return [where, Section("Classes", [picture(figure, caption)])]
