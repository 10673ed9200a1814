"""Points in any number of dimensions."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from fusion.core.errors import InputError
from fusion.core.interfaces import Observation

_LARGEST = 1e60  # so that fourth powers do not overflow

if TYPE_CHECKING:
    from fusion.kinds.features.result import ClusterResult  # noqa: F401 (named in a base class)


@dataclass(frozen=True, eq=False)
class Points(Observation["ClusterResult"]):
    """Points in any number of dimensions.

    Attributes:
        coordinates: (points, dimensions) All finite.
        weights: (points,) Positive, or None.
        names: The features' names, if they have any.
    """

    kind: ClassVar[str] = "numeric features"

    coordinates: np.ndarray
    weights: np.ndarray | None = None
    names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        try:
            coordinates = np.asarray(self.coordinates, float)
            weights = None if self.weights is None else np.asarray(self.weights, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"Points and weights must be numbers: {error}.") from None
        coordinates = coordinates[:, None] if coordinates.ndim == 1 else coordinates
        if coordinates.ndim != 2 or not coordinates.size:
            raise InputError(f"Points must be rows of features, not of shape {coordinates.shape}.")
        if not (usable := np.abs(coordinates) < _LARGEST).all():
            row, column = np.argwhere(~usable)[0]
            raise InputError(
                f"Point {row + 1} has the value {coordinates[row, column]} for feature "
                f"{column + 1}. Fill it in, or drop the point."
            )
        if weights is not None and not (
            weights.shape == coordinates.shape[:1]
            and np.all((weights > 1 / _LARGEST) & (weights < _LARGEST))
        ):
            raise InputError("There must be one weight for each point, from 1e-60 to 1e60.")
        object.__setattr__(self, "coordinates", coordinates)
        object.__setattr__(self, "weights", weights)
