"""Clustered points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fusion.core.errors import InputError, OptionError
from fusion.core.flags import split_flags
from fusion.core.text import counted
from fusion.files.reading import Reading
from fusion.formats.tables.writing import write_table
from fusion.kinds.features.observation import Points
from fusion.kinds.result import TableFiles, as_frame
from fusion.report.presenter import Presenter, presenter_of

if TYPE_CHECKING:
    import pandas as pd

# This is added to sums that may be 0, so that an empty cluster does not give 0 / 0.
_TINY = 1e-300


@dataclass(kw_only=True, eq=False)
class ClusterResult(TableFiles):
    """Clustered points, and the mixture model that was fitted to them.

    The points are in the order of the input's rows, and the model is in the input's units.

    Attributes:
        points: The points that were clustered.
        responsibilities: (points, clusters) The posterior of each cluster. Each row sums to 1.
        weights: (points,) How much each point counts, after the fit.
        outliers: (points,) Whether each point is an outlier. It still has its likeliest cluster.
        proportions: (clusters,) The mixing proportions.
        means: (clusters, dimensions) The clusters' means.
        covariances: (clusters, dimensions, dimensions) The clusters' covariances. In a weighted
            model, a point's own covariance is its cluster's divided by its weight.
        assigner: A function that gives other points' result under the same model, or None if the
            method has none.

    Example:
        >>> import fusion
        >>> from fusion import simulate
        >>> result = fusion.fuse(simulate.clusters()["points"], method="wd-em")
        >>> result.means.shape
        (5, 2)
        >>> result.assign([[20, 20], [35, 65]]).outliers.tolist()
        [False, True]
    """

    extra_outputs: ClassVar[tuple[str, ...]] = ("probabilities",)

    points: Points = field(repr=False)
    responsibilities: np.ndarray = field(repr=False)
    weights: np.ndarray = field(repr=False)
    outliers: np.ndarray = field(repr=False)
    proportions: np.ndarray = field(repr=False)
    means: np.ndarray = field(repr=False)
    covariances: np.ndarray = field(repr=False)
    assigner: Callable[[Points], ClusterResult] | None = field(default=None, repr=False)

    @property
    def labels(self) -> np.ndarray:
        """(points,) Each point's likeliest cluster, numbered from 0."""
        return self.responsibilities.argmax(axis=1)

    @property
    def spreads(self) -> np.ndarray:
        """(clusters, dimensions, dimensions) The covariance of a typical point in each cluster."""
        # The typical weight is the mean weight, with each point counted by its responsibility times
        # its weight.
        shares = self.responsibilities.T + _TINY
        typical_weight = (shares @ self.weights**2 + _TINY) / (shares @ self.weights + _TINY)
        return self.covariances / typical_weight[:, None, None]

    def assign(self, points: Any, **flags: Any) -> ClusterResult:
        """Return the result for new points under this model, which is not fitted again.

        Args:
            points: A table, an array or `Points`. A table's columns are matched by name.
            **flags: Flags that say how to read a table, such as `columns={"weight": "w"}`.

        Raises:
            OptionError: The method cannot assign new points, or a flag does not apply.
            InputError: The points do not have the model's features.
        """
        from fusion.kinds.features.read import read_points  # This imports pandas.

        reading_flags, other_keywords = split_flags(flags)
        if other_keywords:
            raise OptionError(f"Unknown keywords: {', '.join(other_keywords)}.")
        if self.assigner is None:
            raise OptionError(f"{self.method} cannot assign new points.")
        reading = Reading(reading_flags)
        reading.refuse_other_flags(("columns",), "new points")
        new_points = read_points(points, reading, self.points.names)
        n_needed = self.means.shape[1]
        n_given = new_points.coordinates.shape[1]
        if n_given != n_needed:
            raise InputError(
                f"The model has {n_needed} features, but the new points have {n_given}."
            )

        result = self.assigner(new_points)
        result.method = self.method
        result.options = self.options
        result.internal.provenance.files = reading.files
        return result

    def to_frame(self) -> pd.DataFrame:
        """Return a data frame of each point's row, cluster, weight, outlier flag and confidence."""
        return as_frame(self._columns())

    def summary(self) -> dict[str, Any]:
        """Return the numbers of points, clusters and outliers, and the model."""
        return {
            "kind": "clusters",
            "points": len(self.weights),
            "clusters": len(self.means),
            "outliers": self.outliers.sum(),
            "model": {
                "features": self.points.names,
                "proportions": self.proportions,
                "means": self.means,
                "covariances": self.covariances,
            },
        }

    def write(self, path: Path, **extras: Path) -> None:
        columns = self._columns()
        write_table(path, columns)
        if "probabilities" in extras:
            probabilities = {"row": columns["row"]}
            for cluster, responsibility in enumerate(self.responsibilities.round(9).T):
                probabilities[f"p_{cluster}"] = responsibility
            write_table(extras["probabilities"], probabilities)

    def _columns(self) -> dict[str, np.ndarray]:
        return {
            "row": np.arange(len(self.weights)) + 1,
            "cluster": self.labels,
            "weight": self.weights,
            "outlier": self.outliers,
            "confidence": self.responsibilities.max(axis=1).round(6),
        }


@presenter_of.register(ClusterResult)
class ClusterPresenter(Presenter[ClusterResult]):
    """Gives the numbers of clusters and outliers."""

    def headline(self) -> list[str]:
        return [
            counted(len(self.result.means), "cluster"),
            counted(self.result.outliers.sum(), "outlier"),
        ]
