"""A label image that was fused from atlases, with each one's scan and weight."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from fusion.core.estimate import LabelEstimate
from fusion.core.ratings import Ratings
from fusion.kinds.atlases.observation import Atlases
from fusion.kinds.images.fit import ImageFit, PooledRaters
from fusion.kinds.images.result import ImagePresenter, ImageResult, image_result
from fusion.kinds.ratings.performance import RaterPerformance
from fusion.report.presenter import ShownTable, presenter_of


@dataclass(frozen=True, eq=False)
class AtlasPerformance(RaterPerformance):
    """An atlas's figures.

    Attributes:
        weight: Its mean share of the vote, if the method has `details["weights"]`.
        scan: The name of the scan that it was paired with. Over a study, it has none.
    """

    weight: float | None = None
    scan: str | None = None


@dataclass(kw_only=True, eq=False)
class AtlasFit(ImageFit):
    """The fit of atlases, whose scans settle even splits and give the report its backdrop."""

    rests_on_votes: ClassVar[bool] = False

    maps: Atlases = field(repr=False)

    def rater_performance(self) -> dict[str, RaterPerformance]:
        weights = self.details().get("weights", {})
        return with_weights(super().rater_performance(), weights, self.maps.internal.scan_names)

    def backdrop(self) -> np.ndarray:
        return self.maps.target[..., 0]


@dataclass(kw_only=True, eq=False)
class AtlasResult(ImageResult):
    """An `ImageResult` whose raters are `AtlasPerformance`s."""


@presenter_of.register(AtlasResult)
class AtlasPresenter(ImagePresenter):
    """Shows each atlas's weight and scan."""

    def raters_table(self) -> ShownTable:
        return weight_table(super().raters_table(), self.result.raters)


def atlas_result(
    atlases: Atlases, ratings: Ratings, estimate: LabelEstimate, pooled: PooledRaters | None = None
) -> ImageResult:
    """Make the result of an estimate for some atlases."""
    fit = AtlasFit(maps=atlases, ratings=ratings, estimate=estimate, pooled=pooled)
    return image_result(fit, AtlasResult)


def with_weights(
    raters: Mapping[str, RaterPerformance], weights: Mapping[str, float], scans: Mapping[str, str]
) -> dict[str, RaterPerformance]:
    """Add each atlas's weight and scan to its figures."""
    atlases: dict[str, RaterPerformance] = {}
    for name, performance in raters.items():
        figures: dict[str, Any] = dict(vars(performance))
        figures.update(weight=weights.get(name), scan=scans.get(name))
        atlases[name] = AtlasPerformance(**figures)
    return atlases


def weight_table(overlaps: ShownTable, atlases: Mapping[str, Any]) -> ShownTable:
    """Put each atlas's weight and scan in the place of the rates in a table of overlaps."""
    kept = overlaps.header.index("sensitivity")
    added = ["weight", "scan"] if any(atlas.scan for atlas in atlases.values()) else ["weight"]
    consensus_row, *atlas_rows = overlaps.rows
    rows = [[*consensus_row[:kept], *("" for _ in added)]]
    for row in atlas_rows:
        atlas = atlases[row[0]]
        rows.append([*row[:kept], *(getattr(atlas, name) for name in added)])
    explanation = "The weight is an atlas's mean share of the vote where atlases differ."
    return ShownTable([*overlaps.header[:kept], *added], rows, f"{overlaps.caption} {explanation}")
