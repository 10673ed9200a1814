"""Scores of label images: their volumes and the distances between their surfaces."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from fusion.core.interfaces import Evaluator, Score
from fusion.core.options import option
from fusion.core.ratings import BACKGROUND, Label
from fusion.formats.images.grid import Grid
from fusion.formats.images.legend import Legend
from fusion.kinds.f_score import Overlap
from fusion.kinds.images.distances import surface_distances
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


class Hausdorff95(Evaluator):
    """The larger of the two directed 95th-percentile surface distances, in millimetres."""

    name = "hausdorff-95"
    accepts = (ImagePair,)

    def evaluate(self, pair: ImagePair, options: Any) -> Score:
        per_label = {
            label: max((float(np.percentile(way, 95)) for way in ways), default=None)
            for label, ways in surface_distances(pair)
        }
        value = mean_where_defined(per_label, self.name, "which one of the images lacks")
        return Score(value, {"per_label": per_label})


@dataclass(frozen=True)
class SurfaceDiceOptions:
    tolerance: float = option(1.0, "The distance that still counts as a match, in mm.", at_least=0)


class SurfaceDice(Evaluator):
    """The share of both surfaces' voxels that lie within a tolerance of the other surface."""

    name = "surface-dice"
    accepts = (ImagePair,)
    Options = SurfaceDiceOptions

    def evaluate(self, pair: ImagePair, options: SurfaceDiceOptions) -> Score:
        reach = options.tolerance * (1 + 1e-6)  # headers hold spacings in single precision
        return mean_agreement(
            {
                label: float(np.mean(np.concatenate(ways) <= reach)) if ways else 0.0
                for label, ways in surface_distances(pair)
            }
        )
