"""What the report's pictures share. Nothing here touches pyplot's global state."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from fusion.report.page import shown

#: Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442")
BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW = COLOURS
GREY = "#777777"

#: A name in a picture is cut short at this many characters.
LONGEST_NAME = 14

# An ellipse is drawn this many standard deviations from its centre.
_ELLIPSE_DEVIATIONS = 2
# These percentiles of a scan are black and white, so that a few extreme values do not dim the rest.
_GREY_PERCENTILES = (0.5, 99.5)
# A marker has the least area, in square points, plus the second area times its relative weight.
_LEAST_MARKER_AREA = 2
_MARKER_AREA_PER_WEIGHT = 24
# Weights are taken relative to this percentile of them, and are capped at a multiple of it.
_WEIGHT_PERCENTILE = 95
_MOST_RELATIVE_WEIGHT = 1.5


def new_figure(width: float = 10, height: float = 5) -> Figure:
    """Make an empty figure of this size, in inches."""
    return Figure((width, height), dpi=100, layout="constrained")


def name_ticks(axis: Any, names: Sequence[Any], most: int = 20, **style: Any) -> None:
    """Label the positions 0, 1, ... of an axis with users' names, or with `most` evenly spread.

    The names are shown as they are, and never read as mathematics.
    """
    step = math.ceil(len(names) / most)
    positions = range(0, len(names), step)
    labels = [shown(str(names[position]), LONGEST_NAME) for position in positions]
    axis.set_ticks(positions, labels, parse_math=False, **style)


def add_ellipse(axes: Any, centre: np.ndarray, covariance: np.ndarray, **style: Any) -> None:
    """Outline a Gaussian at two standard deviations, in its first two dimensions."""
    variances, directions = np.linalg.eigh(covariance[:2, :2])
    width, height = 2 * _ELLIPSE_DEVIATIONS * np.sqrt(variances.clip(min=0))
    angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
    axes.add_patch(Ellipse(tuple(centre[:2]), width, height, angle=angle, fill=False, **style))


def thinned(count: int, most: int = 20_000) -> slice:
    """Return a slice that takes at most `most` of `count` things, evenly spread."""
    step = max(1, math.ceil(count / most))
    return slice(None, None, step)


def show_grey(axes: Any, data: np.ndarray, **placing: Any) -> None:
    """Show a two-dimensional array in grey, with its contrast stretched."""
    finite = data[np.isfinite(data)]
    if finite.size:
        black, white = np.percentile(finite.astype(float), _GREY_PERCENTILES)
    else:
        black, white = 0, 1
    if white <= black:
        white = black + 1
    axes.imshow(data, cmap="gray", vmin=black, vmax=white, **placing)


def marker_areas(weights: np.ndarray) -> np.ndarray:
    """Return the area of each point's marker in a scatter plot, which grows with its weight."""
    relative_weights = weights / np.percentile(weights, _WEIGHT_PERCENTILE)
    capped = relative_weights.clip(max=_MOST_RELATIVE_WEIGHT)
    return _LEAST_MARKER_AREA + _MARKER_AREA_PER_WEIGHT * capped
