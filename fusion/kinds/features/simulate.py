"""Simulated Gaussian clusters among uniform outliers."""

from typing import Literal

import numpy as np

from fusion.kinds.simulated import SimulatedTables, require

Layout = Literal["easy", "unbalanced", "overlapped", "mixed"]

# Outliers are uniform over a square with this side.
_SIDE = 100
# There may be at most this many outliers for each inlier.
_MOST_OUTLIERS = 100

# Gebru et al. describe their four layouts in words and pictures, so the numbers are our own.
# Each cluster has its relative share of the points, the x and y of its centre, the standard
# deviations along its two axes, and the angle in degrees by which those axes are turned.
_LAYOUTS = {
    "easy": [
        (1, 20, 20, 3, 3, 0),
        (1, 80, 22, 3, 3, 0),
        (1, 50, 50, 3, 3, 0),
        (1, 22, 80, 3, 3, 0),
        (1, 78, 78, 3, 3, 0),
    ],
    "unbalanced": [
        (6, 28, 30, 6, 6, 0),
        (3, 72, 70, 4, 4, 0),
        (2, 75, 25, 2, 2, 0),
        (1, 25, 75, 3, 3, 0),
    ],
    "overlapped": [
        (1, 36, 40, 4, 4, 0),
        (1, 48, 48, 4, 4, 0),
        (1, 80, 20, 4, 4, 0),
        (1, 25, 82, 4, 4, 0),
    ],
    "mixed": [
        (3, 22, 22, 7, 2, 30),
        (2, 75, 20, 4, 4, 0),
        (1, 50, 45, 1.5, 1.5, 0),
        (2, 18, 68, 2, 6, 0),
        (3, 76, 70, 7, 3, -45),
        (1, 48, 85, 3, 2, 0),
    ],
}


def clusters(
    layout: Layout = "easy", *, points: int = 600, outliers: float = 0.5, seed: int = 0
) -> SimulatedTables:
    """Simulate the tables `points`, `truth` and `centres`.

    Args:
        layout: How the clusters are placed, sized and shaped.
        points: The number of inliers.
        outliers: How many outliers to add for each inlier, as Gebru et al. count them.
        seed: The seed of the random numbers.

    Returns:
        `points` has x,y in a random order, and `centres` has label,x,y. `truth` has row,label, in
        which an outlier's label is "outlier".

    Raises:
        OptionError: An argument is out of range.

    Example:
        >>> from fusion import simulate
        >>> tables = simulate.clusters(points=100, outliers=0.2)
        >>> len(tables["points"]), len(tables["centres"])
        (120, 5)
    """
    import pandas as pd

    require(layout in _LAYOUTS, f"The layout must be one of {', '.join(_LAYOUTS)}.")
    require(
        points >= 1 and 0 <= outliers <= _MOST_OUTLIERS and seed >= 0,
        f"points must be at least 1, outliers from 0 to {_MOST_OUTLIERS}, and seed at least 0.",
    )
    parameters = np.array(_LAYOUTS[layout], float)
    shares = parameters[:, 0]
    centres = parameters[:, 1:3]
    deviations = parameters[:, 3:5]
    angles = parameters[:, 5]

    rng = np.random.default_rng(seed)
    # Each cluster gets its share of the inliers as nearly as it can, and not by chance.
    quantile = (np.arange(points) + 0.5) / points
    cluster = np.searchsorted(np.cumsum(shares) / shares.sum(), quantile)
    offsets = _turned(rng.normal(0, deviations[cluster]), angles[cluster])
    n_outliers = round(points * outliers)
    outlier_positions = rng.uniform(0, _SIDE, (n_outliers, 2))
    positions = np.vstack([centres[cluster] + offsets, outlier_positions])
    order = rng.permutation(len(positions))

    names = np.array([f"cluster{index + 1}" for index in range(len(centres))], object)
    labels = np.append(names[cluster], np.full(n_outliers, "outlier", object))
    tables = {
        "points": pd.DataFrame(positions[order].round(4), columns=["x", "y"]),
        "truth": pd.DataFrame({"row": np.arange(len(order)) + 1, "label": labels[order]}),
        "centres": pd.DataFrame({"label": names, "x": centres[:, 0], "y": centres[:, 1]}),
    }
    return SimulatedTables(tables)


def _turned(offsets: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Turn each of the (points, 2) offsets anticlockwise by its own angle."""
    as_complex = offsets @ [1, 1j]
    turned = as_complex * np.exp(1j * np.radians(degrees))
    return np.column_stack([turned.real, turned.imag])
