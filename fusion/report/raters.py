"""The report's ranking of raters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fusion.core.result import ResultBase
from fusion.core.text import counted, listed
from fusion.report.page import Listing, Section
from fusion.report.presenter import presenter_of

TITLE = "Raters"
_BEST, _WEAKEST = 10, 20
_THIN = 10  # ratings or clicks
_BEHIND = 0.1  # the typical rater, beyond what chance explains


def rater_section(result: ResultBase) -> Section:
    """For a plugin's own figures, of which we cannot say which way is up."""
    header, rows, _ = presenter_of(result).rater_figures()
    listing = Listing(f"Of {counted(len(rows), 'rater')}.", header, rows[: _BEST + _WEAKEST])
    return Section(TITLE, [listing] if rows else [])


def ranked_raters(
    result: ResultBase, standings: Sequence[tuple[float | None, float]], measure: str
) -> tuple[Section, list[str]]:
    """The section, and the raters' names from the weakest up.

    `standings` has each rater's `measure`, from 0 to 1, and how many answers it rests on.
    """
    section, raters = Section(TITLE), result.raters
    header, rows, _ = presenter_of(result).rater_figures()
    score, evidence = np.array(standings, float).T
    # Two good and two bad imagined ratings, so that one lucky or unlucky answer tops no list.
    steadied = np.nan_to_num((score * evidence + 2) / (evidence + 4), nan=0.5)
    margin = 2 * np.sqrt(steadied * (1 - steadied) / (evidence + 4))
    order, names = np.argsort(-steadied, kind="stable"), list(raters)
    weakest = np.argsort(steadied + margin, kind="stable")
    chosen = {*order[:_BEST], *weakest[:_WEAKEST]} if len(rows) > _BEST + _WEAKEST else set(order)
    caption = f"Ranked by estimated {measure}, allowing for how much evidence there is."
    if len(chosen) < len(rows):
        caption += f" The best and the weakest of {len(rows):,}; --raters writes them all."
    ranked = [[rank, *rows[i], score[i]] for rank, i in enumerate(order, 1) if i in chosen]
    titles = ["rank", *(title.replace("_", " ") for title in header), "score"]
    section.parts.append(Listing(caption, titles, ranked))

    typical = float(np.median(steadied))
    behind = [
        f"{names[i]} ({score[i]:.2f})"
        for i in weakest
        if steadied[i] + margin[i] < typical - _BEHIND
    ]
    if behind:
        section.findings.append(
            f"Raters who need attention, against a typical score of {typical:.2f}: "
            f"{listed(behind)}."
        )
    elif len(rows) > 2:
        section.findings.append(f"No rater is clearly behind the typical score of {typical:.2f}.")
    else:
        section.findings.append("With fewer than three raters, the data cannot tell who is right.")
    if thin := np.count_nonzero(evidence < _THIN):
        section.findings.append(
            f"Figures for {counted(thin, 'rater')} rest on fewer than {_THIN} answers."
        )
    return section, [names[rater] for rater in weakest]
