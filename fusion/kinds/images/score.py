"""Scores of label images: their volumes and the distances between their surfaces."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from fusion.core.interfaces import Evaluator, Score
from fusion.core.options import option
from fusion.core.ratings import BACKGROUND, Label
from fusion.formats.images.grid import Grid
from fusion.formats.images.legend import Legend
from fusion.kinds.f_score import Overlap
from fusion.kinds.images.distances import Surface, surface_distances
from fusion.kinds.ratings.score import LabelPair, each_label, mean_agreement, mean_where_defined


@dataclass(frozen=True, eq=False, kw_only=True)
class ImagePair(LabelPair):
    """Two label images on `grid`. Means leave out the background."""

    kind: ClassVar[str] = "label images"

    grid: Grid
    legends: dict[int, Legend] = field(default_factory=dict)

    @property
    def overlaps(self) -> dict[Label, Overlap]:
        return {label: o for label, o in self.all_overlaps.items() if label != BACKGROUND}


class VolumeDifference(Evaluator):
    """Each label's volume error as a share of its true volume; the mean ignores the sign."""

    name = "volume-difference"
    accepts = (ImagePair,)

    def evaluate(self, pair: ImagePair, options: Any) -> Score:
        per_label = each_label(pair, lambda o: (o.result - o.truth) / o.truth if o.truth else None)
        voxel = pair.grid.voxel_volume
        return Score(
            mean_where_defined(per_label, self.name, "which the truth lacks"),
            {
                "per_label": per_label,
                "result_mm3": each_label(pair, lambda overlap: overlap.result * voxel),
                "truth_mm3": each_label(pair, lambda overlap: overlap.truth * voxel),
            },
        )


@dataclass(frozen=True)
class SurfaceOptions:
    convention: Literal["monai", "deepmind", "medpy"] = option(
        "monai", "Whose definition to follow: MONAI's, DeepMind's surface-distance, or MedPy's."
    )


class Hausdorff95(Evaluator):
    """The 95th percentile of the distances between the two surfaces, in millimetres.

    monai takes the larger of the two directions' percentiles, over surface voxels. deepmind does
    too, over pieces of surface that are weighted by their area. medpy pools both directions.
    """

    name = "hausdorff-95"
    accepts = (ImagePair,)
    Options = SurfaceOptions

    def evaluate(self, pair: ImagePair, options: SurfaceOptions) -> Score:
        per_label = {
            label: _percentile(ways, options.convention) if ways else None
            for label, ways in surface_distances(pair, options.convention == "deepmind")
        }
        value = mean_where_defined(per_label, self.name, "which one of the images lacks")
        return Score(value, {"per_label": per_label})


def _percentile(ways: list[Surface], convention: str) -> float:
    if convention == "medpy":
        return float(np.percentile(np.concatenate([distances for distances, _ in ways]), 95))
    if convention == "monai":
        return max(float(np.percentile(distances, 95)) for distances, _ in ways)
    return max(
        float(np.percentile(d, 95, weights=areas, method="inverted_cdf")) for d, areas in ways
    )


@dataclass(frozen=True)
class SurfaceDiceOptions(SurfaceOptions):
    tolerance: float = option(1.0, "The distance that still counts as a match, in mm.", at_least=0)


class SurfaceDice(Evaluator):
    """The share of both surfaces that lies within a tolerance of the other surface.

    monai counts surface voxels. deepmind measures area, as the metric's authors do. MedPy has no
    such metric, but its surfaces are MONAI's, so medpy gives the same as monai.
    """

    name = "surface-dice"
    accepts = (ImagePair,)
    Options = SurfaceDiceOptions

    def evaluate(self, pair: ImagePair, options: SurfaceDiceOptions) -> Score:
        reach = options.tolerance * (1 + 1e-6)  # headers hold spacings in single precision

        def matched(ways: list[Surface]) -> float:
            distances, weights = np.hstack(ways)
            return float(np.average(distances <= reach, weights=weights))

        found = surface_distances(pair, options.convention == "deepmind")
        return mean_agreement({label: matched(ways) if ways else 0.0 for label, ways in found})
