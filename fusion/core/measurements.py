"""Measurements: the one form that every fuser of numbers and of landmarks takes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from fusion.core.errors import PluginError
from fusion.core.interfaces import Feature, Observation, Outcome


@dataclass(frozen=True, eq=False)
class Measurements(Observation["MeasurementEstimate"]):
    """Items, each measured at least once: as a number, or as a place in two or three dimensions.

    Attributes:
        raters: The raters' names.
        item, rater: (ratings,) Indices, sorted by item and then by rater.
        values: (ratings, dimensions)
        known: (items, dimensions) The truth where it is known, else NaN. None if none is.
        group: (items,) For landmarks, an index that those of one name share.
    """

    kind: ClassVar[str] = "numbers or landmarks"
    usual_method: ClassVar[str] = "robust-mean"

    raters: tuple[str, ...]
    item: np.ndarray
    rater: np.ndarray
    values: np.ndarray
    known: np.ndarray | None = None
    group: np.ndarray | None = None

    @property
    def n_items(self) -> int:
        return int(self.item[-1]) + 1

    @cached_property
    def voice(self) -> np.ndarray:
        """(ratings,) 1, or for one rater's repeats of an item, each one's share of 1."""
        pair = np.cumsum(np.diff(self.item * len(self.raters) + self.rater, prepend=-1) > 0)
        return 1 / np.bincount(pair)[pair]

    def means(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(items, dimensions) The weighted means of (ratings, dimensions) values."""
        sums = [np.bincount(self.item, weights * axis) for axis in values.T]
        return np.column_stack(sums) / np.bincount(self.item, weights)[:, None]

    def medians(self) -> np.ndarray:
        """(items, dimensions) Along each axis."""
        return np.column_stack([group_medians(v, self.item, self.n_items) for v in self.values.T])

    def features(self) -> frozenset[Feature]:
        pairs = round(self.voice.sum())
        present: dict[Feature, bool] = {
            "missing": pairs < self.n_items * len(self.raters),
            "repeated": pairs < len(self.item),
            "known": self.known is not None,
        }
        return frozenset(feature for feature, found in present.items() if found)


@dataclass(eq=False)
class MeasurementEstimate(Outcome):
    """What a fuser of `Measurements` returns. The core works out whatever is left as None.

    Attributes:
        value: (items, dimensions)
        margin: (items,) Half the width of a 95% interval, along one axis.
        bias: (raters,) For numbers, how much too high each rater is on a typical item.
        scale: (raters,) For numbers, how far each one's answer moves when the truth moves by 1.
        noise: (raters,) The standard deviation of the rest of their error, along one axis.
        outlier: (ratings,) Whether each was set aside, or with no majority, is far from the rest.
    """

    value: np.ndarray
    margin: np.ndarray | None = None
    bias: np.ndarray | None = None
    scale: np.ndarray | None = None
    noise: np.ndarray | None = None
    outlier: np.ndarray | None = None


def check_measured(estimate: MeasurementEstimate, given: Measurements, method: str) -> None:
    """Hold a fuser to its interface."""
    shapes = {
        "value": (given.n_items, given.values.shape[1]),
        "margin": (given.n_items,),
        **dict.fromkeys(("bias", "scale", "noise"), (len(given.raters),)),
        "outlier": given.item.shape,
    }
    for name, shape in shapes.items():
        value = getattr(estimate, name)
        if (value is not None or name == "value") and np.shape(value) != shape:
            raise PluginError(
                f"{method} returned a {name} of shape {np.shape(value)}, not {shape}."
            )
    if not np.isfinite(estimate.value).all():
        raise PluginError(f"{method} returned values that are infinite or NaN.")


def group_medians(
    values: np.ndarray, group: np.ndarray, size: int, high: bool = False
) -> np.ndarray:
    """(size,) The median of each group's values, or with `high` the upper of the middle two.

    NaN values and negative groups are passed over. A group with no values gets NaN.
    """
    used = np.flatnonzero((group >= 0) & ~np.isnan(values))
    ranked = values[used[np.lexsort((values[used], group[used]))]]
    sizes = np.bincount(group[used], minlength=size)
    first, found = np.cumsum(sizes) - sizes, sizes > 0
    lower, upper = (ranked[(first + middle)[found]] for middle in ((sizes - 1) // 2, sizes // 2))
    medians = np.full(size, np.nan)
    medians[found] = upper if high else (lower + upper) / 2
    return medians
