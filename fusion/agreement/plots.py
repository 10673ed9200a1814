"""The pictures of the report on agreement."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusion.agreement.bland_altman import LIMIT_DEVIATIONS
from fusion.core.statistic import AgreementFigure
from fusion.core.text import natural_key
from fusion.report.drawing import BLUE, GREY, LONGEST_NAME, RED, name_ticks, new_figure, thinned
from fusion.report.page import Picture, shown

# A matrix of up to this many raters has the values written in its cells.
_MOST_RATERS_WITH_NUMBERS = 12
# A picture has at most this many Bland-Altman plots, in rows of three.
MOST_PANELS = 6
_PANELS_IN_ROW = 3


class PairedNumbers(NamedTuple):
    """Two raters' numbers for the same items.

    Attributes:
        rater, other: Their names.
        first, second: (items,) Their numbers.
    """

    rater: str
    other: str
    first: np.ndarray
    second: np.ndarray


def pair_matrix(figures: Sequence[AgreementFigure], caption: str) -> Picture:
    """Draw one statistic's figures for pairs of raters. A bias is the row's minus the column's."""
    names = {str(name) for figure in figures for name in (figure.rater, figure.other)}
    raters = sorted(names, key=natural_key)
    place = {name: index for index, name in enumerate(raters)}
    matrix = np.full((len(raters), len(raters)), np.nan)
    is_signed = figures[0].statistic == "bias"
    for figure in figures:
        if figure.value is not None:
            rater, other = place[str(figure.rater)], place[str(figure.other)]
            matrix[other, rater] = -figure.value if is_signed else figure.value
            matrix[rater, other] = figure.value

    side = min(9, 3.5 + 0.35 * len(raters))
    picture = new_figure(side + 1, side)
    axes = picture.subplots()
    heat_map = axes.imshow(
        matrix, "coolwarm" if is_signed else "viridis", interpolation="nearest", aspect="auto"
    )
    picture.colorbar(heat_map, shrink=0.8).set_label(shown(figures[0].statistic), parse_math=False)
    name_ticks(axes.xaxis, raters, most=40, rotation=90)
    name_ticks(axes.yaxis, raters, most=40)
    if len(raters) <= _MOST_RATERS_WITH_NUMBERS:
        for row, column in np.argwhere(np.isfinite(matrix)):
            value = matrix[row, column]
            is_bright = is_signed or value >= np.mean(heat_map.get_clim())
            colour = "black" if is_bright else "white"
            text = f"{value:.2f}" if 0.01 <= abs(value) < 10 else f"{value:.2g}"
            axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=9)
    return Picture.of(picture, caption)


def bland_altman_plots(pairs: Sequence[PairedNumbers], caption: str) -> Picture:
    """Plot each pair's differences against their means, with the bias and limits of agreement.

    Args:
        pairs: At most `MOST_PANELS` pairs, each with at least two items.
        caption: The start of the caption.
    """
    n_columns = min(len(pairs), _PANELS_IN_ROW)
    n_rows = math.ceil(len(pairs) / n_columns)
    picture = new_figure(max(5, 3.4 * n_columns), 3.2 * n_rows)
    panels = picture.subplots(n_rows, n_columns, squeeze=False, sharey=True).ravel()
    for panel, pair in zip(panels, pairs, strict=False):
        differences = pair.first - pair.second
        means = (pair.first + pair.second) / 2
        drawn = thinned(len(means), most=5000)
        panel.scatter(means[drawn], differences[drawn], s=12, color=BLUE, alpha=0.6, linewidths=0)
        bias = differences.mean()
        reach = LIMIT_DEVIATIONS * differences.std(ddof=1)
        panel.axhline(0, color=GREY, linewidth=0.6)
        panel.axhline(bias, color=RED)
        for limit in (bias - reach, bias + reach):
            panel.axhline(limit, color=RED, linestyle="--")
        title = f"{shown(pair.rater, LONGEST_NAME)} minus {shown(pair.other, LONGEST_NAME)}"
        panel.set_title(title, parse_math=False, fontsize=10)
        panel.set_xlabel("mean of the two")
    for panel in panels[::n_columns]:
        panel.set_ylabel("difference")
    for panel in panels[len(pairs) :]:
        panel.set_visible(False)
    explanation = "The solid line is the bias, and the dashed ones are the limits of agreement."
    return Picture.of(picture, f"{caption} {explanation}")
