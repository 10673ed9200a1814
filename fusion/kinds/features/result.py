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


@dataclass(kw_only=True, eq=False)
class ClusterResult(TableFiles):
    """Arrays are in the order of the input's rows. Outliers, too, have their likeliest cluster.

    Attributes:
        responsibilities: (points, clusters) Each row sums to 1.
        weights: (points,) How much each point counts, after the fit.
        outliers: (points,) Flags.
        proportions, means, covariances: The model, in the input's units. In a weighted model, a
            point's own covariance is its cluster's divided by its weight.
        assigner: Gives other points' result under the same model, if the method can.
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
        """Each point's likeliest cluster, from 0."""
        return self.responsibilities.argmax(axis=1)

    @property
    def spreads(self) -> np.ndarray:
        """(clusters, dimensions, dimensions) The covariance of a typical point in each cluster."""
        shares = self.responsibilities.T + 1e-300
        typical = (shares @ self.weights**2 + 1e-300) / (shares @ self.weights + 1e-300)
        return self.covariances / typical[:, None, None]

    def assign(self, points: Any, **flags: Any) -> ClusterResult:
        """The result for new points under this model. A table's columns are matched by name."""
        from fusion.kinds.features.read import read_points  # imports pandas

        described, unknown = split_flags(flags)
        if self.assigner is None or unknown:
            raise OptionError(
                f"Unknown keywords: {', '.join(unknown)}."
                if unknown
                else f"{self.method} cannot assign new points."
            )
        reading = Reading(described)
        reading.refuse_other_flags(("columns",), "new points")
        new = read_points(points, reading, self.points.names)
        if (given := new.coordinates.shape[1]) != (needed := self.means.shape[1]):
            raise InputError(f"The model has {needed} features, but the new points have {given}.")
        result = self.assigner(new)
        result.method, result.options, result.internal.provenance.files = (
            self.method,
            self.options,
            reading.files,
        )
        return result

    def _columns(self) -> dict[str, np.ndarray]:
        return {
            "row": np.arange(len(self.weights)) + 1,
            "cluster": self.labels,
            "weight": self.weights,
            "outlier": self.outliers,
            "confidence": self.responsibilities.max(axis=1).round(6),
        }

    def to_frame(self) -> pd.DataFrame:
        return as_frame(self._columns())

    def summary(self) -> dict[str, Any]:
        return {
            "kind": "clusters",
            "points": len(self.weights),
            "clusters": len(self.means),
            "outliers": self.outliers.sum(),
            "model": {
                "features": self.points.names,
                **{name: getattr(self, name) for name in ("proportions", "means", "covariances")},
            },
        }

    def write(self, path: Path, **extras: Path) -> None:
        columns = self._columns()
        write_table(path, columns)
        if "probabilities" in extras:
            shares = {f"p_{k}": share for k, share in enumerate(self.responsibilities.round(9).T)}
            write_table(extras["probabilities"], {"row": columns["row"], **shares})


@presenter_of.register(ClusterResult)
class ClusterPresenter(Presenter[ClusterResult]):
    def headline(self) -> list[str]:
        return [
            counted(len(self.result.means), "cluster"),
            counted(self.result.outliers.sum(), "outlier"),
        ]
