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

    The measurements are sorted by item, and then by rater.

    Attributes:
        raters: The raters' names.
        item: (ratings,) The index of the item that each measurement is of.
        rater: (ratings,) Indices into `raters`.
        values: (ratings, dimensions) The measurements.
        known: (items, dimensions) The truth where it is known, else NaN. None if none is.
        group: (items,) For landmarks, an index that those of one name share.

    Example:
        >>> import numpy as np
        >>> import fusion
        >>> lengths = fusion.Measurements(
        ...     raters=("ann", "bob"),
        ...     item=np.array([0, 0, 1]),
        ...     rater=np.array([0, 1, 0]),
        ...     values=np.array([[10.0], [12.0], [7.0]]),
        ... )
        >>> lengths.medians().tolist()
        [[11.0], [7.0]]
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
        """The number of items."""
        return int(self.item[-1]) + 1

    @cached_property
    def voice(self) -> np.ndarray:
        """(ratings,) Weights that sum to 1 over one rater's measurements of one item."""
        pair_keys = self.item * len(self.raters) + self.rater
        starts_pair = np.diff(pair_keys, prepend=-1) > 0
        pair = np.cumsum(starts_pair)
        return 1 / np.bincount(pair)[pair]

    def means(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return each item's weighted mean, as an (items, dimensions) array.

        Args:
            values: (ratings, dimensions) The measurements, perhaps corrected.
            weights: (ratings,) Each one's weight.
        """
        sums = [np.bincount(self.item, weights * coordinate) for coordinate in values.T]
        return np.column_stack(sums) / np.bincount(self.item, weights)[:, None]

    def medians(self) -> np.ndarray:
        """Return each item's median along each axis, as an (items, dimensions) array."""
        return np.column_stack(
            [group_medians(coordinate, self.item, self.n_items) for coordinate in self.values.T]
        )

    def features(self) -> frozenset[Feature]:
        """Return what a fuser has to support in order to take these measurements."""
        rated_pairs = round(self.voice.sum())
        has_feature: dict[Feature, bool] = {
            "missing": rated_pairs < self.n_items * len(self.raters),
            "repeated": rated_pairs < len(self.item),
            "known": self.known is not None,
        }
        return frozenset(feature for feature, is_present in has_feature.items() if is_present)


@dataclass(eq=False)
class MeasurementEstimate(Outcome):
    """What a fuser of `Measurements` returns. The core works out whatever is left as None.

    Attributes:
        value: (items, dimensions) The estimate of the truth.
        margin: (items,) Half the width of a 95% interval, along one axis.
        bias: (raters,) For numbers, how much too high each rater is on a typical item.
        scale: (raters,) For numbers, how far each one's answer moves when the truth moves by 1.
        noise: (raters,) The standard deviation of the rest of their error, along one axis.
        outlier: (ratings,) Whether each measurement was set aside or, where there is no majority,
            is far from the rest.
    """

    value: np.ndarray
    margin: np.ndarray | None = None
    bias: np.ndarray | None = None
    scale: np.ndarray | None = None
    noise: np.ndarray | None = None
    outlier: np.ndarray | None = None


def check_measured(estimate: MeasurementEstimate, given: Measurements, method: str) -> None:
    """Check that a fuser's arrays have the right shapes, and that its values are finite."""
    per_rater = (len(given.raters),)
    expected_shapes = {
        "value": (given.n_items, given.values.shape[1]),
        "margin": (given.n_items,),
        "bias": per_rater,
        "scale": per_rater,
        "noise": per_rater,
        "outlier": given.item.shape,
    }
    for name, expected in expected_shapes.items():
        array = getattr(estimate, name)
        is_left_to_core = array is None and name != "value"
        if not is_left_to_core and np.shape(array) != expected:
            raise PluginError(
                f"{method} returned a {name} of shape {np.shape(array)}, not {expected}."
            )
    if not np.isfinite(estimate.value).all():
        raise PluginError(f"{method} returned values that are infinite or NaN.")


def group_medians(
    values: np.ndarray, group: np.ndarray, size: int, high: bool = False
) -> np.ndarray:
    """Return the median of each group's values.

    Args:
        values: (n,) Numbers. Those that are NaN are left out.
        group: (n,) Each value's group. Values in a negative group are left out.
        size: The number of groups.
        high: Take the upper of two middle values, instead of their mean.

    Returns:
        A (size,) array, with NaN for a group that has no values.

    Example:
        >>> import numpy as np
        >>> from fusion import em
        >>> em.group_medians(np.array([1.0, 4.0, 9.0]), np.array([0, 0, 2]), 3).tolist()
        [2.5, nan, 9.0]
    """
    used = np.flatnonzero((group >= 0) & ~np.isnan(values))
    by_group_then_value = used[np.lexsort((values[used], group[used]))]
    sorted_values = values[by_group_then_value]
    sizes = np.bincount(group[used], minlength=size)
    starts = np.cumsum(sizes) - sizes
    has_values = sizes > 0
    lower = sorted_values[(starts + (sizes - 1) // 2)[has_values]]
    upper = sorted_values[(starts + sizes // 2)[has_values]]
    medians = np.full(size, np.nan)
    medians[has_values] = upper if high else (lower + upper) / 2
    return medians
