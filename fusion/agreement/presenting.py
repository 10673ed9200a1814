"""Arrange an assessment's figures as tables and sentences, for the terminal and the report."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fusion.agreement.assessment import FEW_IMAGES, Assessment
from fusion.core.statistic import AgreementFigure
from fusion.core.text import counted, listed
from fusion.report.presenter import ShownTable

_TEXT_COLUMNS = ("image", "label", "rater", "other", "statistic")
_NUMBER_COLUMNS = ("value", "low", "high")
# If a kind does not say which statistics lead, the first so many do.
_USUAL_LEADING = 2
# So many figures with their intervals fit across a page or a terminal.
_MOST_FIGURES_IN_ROW = 4


def table_columns(figures: Sequence[AgreementFigure]) -> dict[str, Any]:
    """Return the columns of the long table, which starts with the overall figures."""
    ordered = sorted(figures, key=_breadth)
    columns: dict[str, Any] = {}
    for name in _TEXT_COLUMNS:
        columns[name] = [getattr(figure, name) for figure in ordered]
    for name in _NUMBER_COLUMNS:
        columns[name] = np.array([getattr(figure, name) for figure in ordered], float)
    return columns


def _breadth(figure: AgreementFigure) -> tuple[bool, bool, bool]:
    return figure.image is not None, figure.label is not None, figure.rater is not None


def with_interval(figure: AgreementFigure) -> str:
    """Write a figure as in "0.712 (0.603 to 0.821)"."""
    if figure.value is None:
        return "undefined"
    if figure.low is None or figure.high is None:
        return _number(figure.value)
    return f"{_number(figure.value)} ({_number(figure.low)} to {_number(figure.high)})"


def _number(value: float) -> str:
    """Write three decimals, unless a quantity's unit makes that too many digits or too few."""
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    if 1e-12 < abs(value) < 0.001:
        return f"{value:.2g}"
    return f"{round(value, 3) + 0.0:.3f}"  # Adding zero turns -0.0 into 0.0.


def _overall(assessment: Assessment) -> dict[str, AgreementFigure]:
    return {figure.statistic: figure for figure in assessment.figures if figure.is_overall}


def _leading_names(assessment: Assessment) -> list[str]:
    overall = _overall(assessment)
    return [name for name in assessment.leading if name in overall] or [*overall][:_USUAL_LEADING]


def leading_figures(assessment: Assessment) -> list[tuple[str, str]]:
    """Return the figures that suit the data best, each as a line of text and what it measures."""
    overall = _overall(assessment)
    return [
        (f"{name}: {with_interval(overall[name])}", assessment.meanings.get(name, ""))
        for name in _leading_names(assessment)
    ]


def overall_table(assessment: Assessment, with_leading: bool) -> ShownTable:
    """Tabulate the overall figures, with what each measures."""
    left_out = () if with_leading else _leading_names(assessment)
    rows = [
        [name, with_interval(figure), assessment.meanings.get(name, "")]
        for name, figure in _overall(assessment).items()
        if name not in left_out
    ]
    return ShownTable(["statistic", "value", "what it measures"], rows)


def labels_table(assessment: Assessment) -> ShownTable:
    """Tabulate each label's figures over all images and all raters."""
    figures = [f for f in assessment.figures if f.image is None and f.rater is None]
    return _by_statistic(["label"], [figure for figure in figures if figure.label is not None])


def narrowed(table: ShownTable) -> list[ShownTable]:
    """Split a table with many columns of figures into several, each with its first column."""
    columns = np.arange(1, len(table.header))
    if len(columns) <= _MOST_FIGURES_IN_ROW:
        return [table]
    tables = []
    for part in np.array_split(columns, math.ceil(len(columns) / _MOST_FIGURES_IN_ROW)):
        header, *rows = ([row[0], *(row[i] for i in part)] for row in (table.header, *table.rows))
        tables.append(table._replace(header=header, rows=rows))
    return tables


def pair_figures(assessment: Assessment) -> list[AgreementFigure]:
    """Return each pair's figures over all images and all labels."""
    figures = [f for f in assessment.figures if f.image is None and f.label is None]
    return [figure for figure in figures if figure.rater is not None]


def pairs_table(assessment: Assessment) -> ShownTable:
    """Tabulate each pair's figures. A rater's agreement with their own repeats is among them."""
    figures = pair_figures(assessment)
    table = _by_statistic(["rater", "other"], figures)
    sentences = []
    statistic = assessment.pair_statistic
    if statistic is not None and statistic in table.header:
        sentences.append(f"{statistic}: {assessment.meanings.get(statistic, '')}")
    if any(figure.rater == figure.other for figure in figures):
        sentences.append("A row that names one rater twice compares their repeats.")
    return table._replace(caption=" ".join(sentences))


def _by_statistic(keys: list[str], figures: Iterable[AgreementFigure]) -> ShownTable:
    """Tabulate figures, with a row for each value of the `keys` and a column for each statistic."""
    cells: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
    statistics: dict[str, None] = {}
    for figure in figures:
        key = tuple(getattr(figure, name) or "" for name in keys)
        cells[key][figure.statistic] = with_interval(figure)
        statistics[figure.statistic] = None
    rows = [[*key, *(row.get(name, "") for name in statistics)] for key, row in cells.items()]
    return ShownTable([*keys, *statistics], rows)


def agreement_notes(assessment: Assessment) -> list[str]:
    """Return the kind's remarks, and then why any figures are undefined."""
    by_reason = defaultdict(list)
    for figure in assessment.figures:
        if figure.value is None and figure.reason:
            by_reason[figure.reason].append(figure)

    notes = list(assessment.remarks)
    n_images = len({figure.image for figure in assessment.figures} - {None})
    if 1 < n_images < FEW_IMAGES:
        notes.append(f"The intervals rest on only {n_images} images, so they are rough.")
    for reason, figures in by_reason.items():
        names = listed(dict.fromkeys(figure.statistic for figure in figures), most=8)
        if any(figure.is_overall for figure in figures):
            notes.append(f"Left empty, because {reason}: {names}.")
        else:
            rows = counted(len(figures), "row")
            subjects = listed(dict.fromkeys(_subject(figure) for figure in figures), most=3)
            notes.append(f"Left empty in {rows} ({subjects}), because {reason}: {names}.")
    return notes


def _subject(figure: AgreementFigure) -> str:
    """Say what a figure is about, as in "label 2: ann with bo"."""
    parts = [] if figure.image is None else [f"image {figure.image}"]
    if figure.label is not None:
        parts.append(f"label {figure.label}")
    if figure.rater is not None:
        parts.append(f"{figure.rater} with {figure.other}")
    return ": ".join(parts)
