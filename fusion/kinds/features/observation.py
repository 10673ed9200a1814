"""Points in any number of dimensions."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from fusion.core.errors import InputError
from fusion.core.interfaces import Observation

if TYPE_CHECKING:
    from fusion.kinds.features.result import ClusterResult  # noqa: F401 (named in a base class)

# Coordinates and weights must be smaller than this, so that their fourth powers do not overflow.
_LARGEST = 1e60


@dataclass(frozen=True, eq=False)
class Points(Observation["ClusterResult"]):
    """Points in any number of dimensions.

    Attributes:
        coordinates: (points, dimensions) Finite numbers. Anything that numpy can convert may be
            given, and a flat sequence is taken as one feature.
        weights: (points,) Positive numbers, or None.
        names: The features' names, if they have any.

    Raises:
        InputError: The coordinates or the weights are not numbers of the right shape and range.

    Example:
        >>> import fusion
        >>> fusion.Points([1, 2, 4], weights=[1, 1, 2]).coordinates.tolist()
        [[1.0], [2.0], [4.0]]
    """

    kind: ClassVar[str] = "numeric features"

    coordinates: np.ndarray
    weights: np.ndarray | None = None
    names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        """Convert the coordinates and weights to arrays of floats, and check them."""
        coordinates = _as_floats(self.coordinates)
        weights = None if self.weights is None else _as_floats(self.weights)
        if coordinates.ndim == 1:
            coordinates = coordinates[:, None]
        _check_coordinates(coordinates)
        if weights is not None:
            _check_weights(weights, len(coordinates))
        # This is how a frozen dataclass sets its own fields while it is being made. An __init__ of
        # our own would not be inherited by a plugin's subclass that is a dataclass too.
        object.__setattr__(self, "coordinates", coordinates)
        object.__setattr__(self, "weights", weights)


def _as_floats(values: np.ndarray) -> np.ndarray:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"Points and weights must be numbers: {error}.") from None


def _check_coordinates(coordinates: np.ndarray) -> None:
    """Raise `InputError` unless there are rows of features, none of them missing or huge."""
    if coordinates.ndim != 2 or not coordinates.size:
        raise InputError(f"Points must be rows of features, not of shape {coordinates.shape}.")
    is_usable = np.abs(coordinates) < _LARGEST  # This is false for NaN too.
    if not is_usable.all():
        row, column = np.argwhere(~is_usable)[0]
        raise InputError(
            f"Point {row + 1} has the value {coordinates[row, column]} for feature "
            f"{column + 1}. Fill it in, or drop the point."
        )


def _check_weights(weights: np.ndarray, n_points: int) -> None:
    is_usable = (weights > 1 / _LARGEST) & (weights < _LARGEST)
    if weights.shape != (n_points,) or not is_usable.all():
        raise InputError("There must be one weight for each point, from 1e-60 to 1e60.")
