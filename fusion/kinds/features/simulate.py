"""Gaussian clusters among uniform outliers."""

from typing import Literal

import numpy as np

from fusion.kinds.simulated import SimulatedTables, require

Layout = Literal["easy", "unbalanced", "overlapped", "mixed"]

_SIDE = 100
# Gebru et al. describe their four layouts in words and pictures, so the numbers are our own.
# For each cluster: its share of the points, x, y, two standard deviations and an angle in degrees.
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
    """Simulate the tables `points`, `truth` (where outliers have that label) and `centres`.

    Args:
        points: How many inliers.
        outliers: How many outliers to add for each inlier, as the paper counts them.
    """
    import pandas as pd

    require(layout in _LAYOUTS, f"The layout must be one of {', '.join(_LAYOUTS)}.")
    require(
        points >= 1 and 0 <= outliers <= 100 and seed >= 0,
        "Give points from 1, and outliers from 0 to 100.",
    )
    rng, rows = np.random.default_rng(seed), np.array(_LAYOUTS[layout], float)
    label = np.searchsorted(
        np.cumsum(rows[:, 0]) / rows[:, 0].sum(), (np.arange(points) + 0.5) / points
    )
    turned = (rng.normal(0, rows[label, 3:5]) @ [1, 1j]) * np.exp(1j * np.radians(rows[label, 5]))
    strays = rng.uniform(0, _SIDE, (round(points * outliers), 2))
    order = rng.permutation(points + len(strays))
    places = np.vstack([rows[label, 1:3] + np.column_stack([turned.real, turned.imag]), strays])[
        order
    ]
    names = np.array([*(f"cluster{k + 1}" for k in range(len(rows))), "outlier"], object)
    tables = {
        "points": pd.DataFrame(places.round(4), columns=["x", "y"]),
        "truth": pd.DataFrame(
            {
                "row": np.arange(len(order)) + 1,
                "label": names[np.append(label, np.full(len(strays), -1))][order],
            }
        ),
        "centres": pd.DataFrame({"label": names[:-1], "x": rows[:, 1], "y": rows[:, 2]}),
    }
    return SimulatedTables(tables)
