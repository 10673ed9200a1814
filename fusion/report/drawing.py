"""What the report's pictures share. Nothing here touches pyplot's global state."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from fusion.report.page import shown

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442")
BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW = COLOURS
GREY = "#777777"


def new_figure(width: float = 10, height: float = 5) -> Figure:
    return Figure((width, height), dpi=100, layout="constrained")


def name_ticks(axis: Any, names: Sequence[Any], most: int = 20, **style: Any) -> None:
    """Users' names, which must not be read as mathematics."""
    places = range(0, len(names), math.ceil(len(names) / most))
    axis.set_ticks(places, [shown(str(names[i]), 14) for i in places], parse_math=False, **style)


def add_ellipse(axes: Any, centre: np.ndarray, covariance: np.ndarray, **style: Any) -> None:
    """At two standard deviations, in the first two dimensions."""
    variances, directions = np.linalg.eigh(covariance[:2, :2])
    width, height = 4 * np.sqrt(variances.clip(min=0))
    angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
    axes.add_patch(Ellipse(tuple(centre[:2]), width, height, angle=angle, fill=False, **style))


def thinned(count: int, most: int = 20_000) -> slice:
    return slice(None, None, max(1, math.ceil(count / most)))


def show_grey(axes: Any, data: np.ndarray, **placing: Any) -> None:
    finite = data[np.isfinite(data)]
    low, high = np.percentile(finite.astype(float), [0.5, 99.5]) if finite.size else (0, 1)
    axes.imshow(data, cmap="gray", vmin=low, vmax=high if high > low else low + 1, **placing)


def marker_areas(weights: np.ndarray) -> np.ndarray:
    return 2 + 24 * (weights / np.percentile(weights, 95)).clip(max=1.5)
