"""The report's table and ranking of raters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusion.core.result import ResultBase
from fusion.core.text import counted, listed
from fusion.report.page import Listing, Section
from fusion.report.presenter import presenter_of

TITLE = "Raters"

#: It takes this many raters to tell which of them is wrong. With fewer, the report says so.
FEWEST_TO_JUDGE = 3
TOO_FEW_TO_JUDGE = "With fewer than three raters, the data cannot tell who is right."

# A ranking that would be longer shows only this many of the best raters, and of the weakest.
_BEST_SHOWN = 10
_WEAKEST_SHOWN = 20
_MOST_ROWS = _BEST_SHOWN + _WEAKEST_SHOWN
# The report points out figures that rest on fewer ratings or clicks than this.
_FEWEST_ANSWERS = 10
# A rater needs attention if even the upper bound of their score is this far below the typical one.
_BEHIND_BY = 0.1
# Each rater is given this many imagined right answers and as many wrong ones, so that one lucky or
# unlucky answer tops no list. This is Agresti and Coull's interval for a proportion.
_IMAGINED_ANSWERS = 2
# The upper bound is this many standard errors above the score.
_STANDARD_ERRORS = 2


class _Scores(NamedTuple):
    """The raters' scores, from 0 to 1. Each array has the shape (raters,).

    Attributes:
        raw: The score as it was measured, or NaN.
        answers: How many answers it rests on.
        shrunk: The score, shrunk towards a half by the imagined answers.
        upper_bound: The upper end of the shrunk score's interval.
    """

    raw: np.ndarray
    answers: np.ndarray
    shrunk: np.ndarray
    upper_bound: np.ndarray

    def best_first(self) -> np.ndarray:
        return np.argsort(-self.shrunk, kind="stable")

    def weakest_first(self) -> np.ndarray:
        """Order the raters by their upper bounds, so that those who are surely weak come first."""
        return np.argsort(self.upper_bound, kind="stable")


def rater_section(result: ResultBase) -> Section:
    """List the first raters' figures unranked, for when it is not known which values are good."""
    figures = presenter_of(result).rater_figures()
    if not figures.rows:
        return Section(TITLE)
    caption = f"Of {counted(len(figures.rows), 'rater')}."
    return Section(TITLE, [Listing(caption, figures.header, figures.rows[:_MOST_ROWS])])


def ranked_raters(
    result: ResultBase, standings: Sequence[tuple[float | None, float]], measure: str
) -> tuple[Section, list[str]]:
    """Rank the raters, allowing for how much evidence there is on each.

    Args:
        result: The result whose raters are ranked.
        standings: Each rater's score, from 0 to 1, and how many answers it rests on.
        measure: What the score is, for the caption.

    Returns:
        The section, and the raters' names from the weakest up.
    """
    names = list(result.raters)
    scores = _scores(standings)
    section = Section(TITLE, [_ranking(result, scores, measure)], _findings(names, scores))
    return section, [names[rater] for rater in scores.weakest_first()]


def _scores(standings: Sequence[tuple[float | None, float]]) -> _Scores:
    """Shrink each score towards a half, and find its upper bound. No score counts as a half."""
    raw, answers = np.array(standings, float).T
    all_answers = answers + 2 * _IMAGINED_ANSWERS
    shrunk = np.nan_to_num((raw * answers + _IMAGINED_ANSWERS) / all_answers, nan=0.5)
    standard_error = np.sqrt(shrunk * (1 - shrunk) / all_answers)
    return _Scores(raw, answers, shrunk, shrunk + _STANDARD_ERRORS * standard_error)


def _ranking(result: ResultBase, scores: _Scores, measure: str) -> Listing:
    """List the raters' figures from the best down. If there are many, the middle is left out."""
    figures = presenter_of(result).rater_figures()
    n_raters = len(figures.rows)
    best_first = scores.best_first()
    caption = f"Ranked by estimated {measure}, allowing for how much evidence there is."
    if n_raters > _MOST_ROWS:
        included = {*best_first[:_BEST_SHOWN], *scores.weakest_first()[:_WEAKEST_SHOWN]}
        caption += f" The best and the weakest of {n_raters:,}; --raters writes them all."
    else:
        included = set(best_first)

    header = ["rank", *(name.replace("_", " ") for name in figures.header), "score"]
    rows = [
        [rank, *figures.rows[rater], scores.raw[rater]]
        for rank, rater in enumerate(best_first, 1)
        if rater in included
    ]
    return Listing(caption, header, rows)


def _findings(names: list[str], scores: _Scores) -> list[str]:
    """Say who is clearly behind the typical rater, and how many raters gave few answers."""
    typical = float(np.median(scores.shrunk))
    behind = [
        f"{names[rater]} ({scores.raw[rater]:.2f})"
        for rater in scores.weakest_first()
        if scores.upper_bound[rater] < typical - _BEHIND_BY
    ]
    findings = []
    if behind:
        findings.append(
            f"Raters who need attention, against a typical score of {typical:.2f}: "
            f"{listed(behind)}."
        )
    elif len(names) >= FEWEST_TO_JUDGE:
        findings.append(f"No rater is clearly behind the typical score of {typical:.2f}.")
    else:
        findings.append(TOO_FEW_TO_JUDGE)

    n_with_few_answers = np.count_nonzero(scores.answers < _FEWEST_ANSWERS)
    if n_with_few_answers:
        findings.append(
            f"Figures for {counted(n_with_few_answers, 'rater')} rest on fewer than "
            f"{_FEWEST_ANSWERS} answers."
        )
    return findings
