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
from fusion.kinds.images.distances import DirectedDistances, surface_distances
from fusion.kinds.ratings.score import (
    LabelPair,
    each_label,
    mean_absolute_where_defined,
    mean_agreement,
)

# Headers hold spacings in single precision, so a distance may exceed a tolerance by this share.
_SPACING_ERROR = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class ImagePair(LabelPair):
    """A result and its truth, as two label images on one grid.

    It has the attributes of a `LabelPair`, and these as well.

    Attributes:
        grid: The images' shape and geometry.
        legends: The labels' names and colours, by value.
    """

    kind: ClassVar[str] = "label images"

    grid: Grid
    legends: dict[int, Legend] = field(default_factory=dict)

    @property
    def overlaps(self) -> dict[Label, Overlap]:
        """The overlap of each label but the background, which no mean score includes."""
        return {
            label: overlap for label, overlap in self.all_overlaps.items() if label != BACKGROUND
        }


class VolumeDifference(Evaluator):
    """Each label's volume error as a share of its true volume; the mean ignores the sign."""

    name = "volume-difference"
    accepts = (ImagePair,)

    def evaluate(self, pair: ImagePair, options: Any) -> Score:
        per_label = each_label(pair, _relative_volume_error)
        voxel_volume = pair.grid.voxel_volume
        return Score(
            mean_absolute_where_defined(per_label, self.name, "which the truth lacks"),
            {
                "per_label": per_label,
                "result_mm3": each_label(pair, lambda overlap: overlap.result * voxel_volume),
                "truth_mm3": each_label(pair, lambda overlap: overlap.truth * voxel_volume),
            },
        )


def _relative_volume_error(overlap: Overlap) -> float | None:
    if not overlap.truth:
        return None
    return (overlap.result - overlap.truth) / overlap.truth


@dataclass(frozen=True)
class SurfaceOptions:
    """The option that every measure of surfaces has."""

    convention: Literal["monai", "deepmind", "medpy"] = option(
        "monai", "Whose definition to follow: MONAI's, DeepMind's surface-distance, or MedPy's."
    )


class Hausdorff95(Evaluator):
    """The 95th percentile of the distances between the two surfaces, in millimetres.

    Distances run from the result to the truth, and back. With convention=monai, the score is the
    larger of the two directions' percentiles, over surface voxels. With deepmind it is the same,
    over pieces of surface that are weighted by their area. With medpy, both directions are pooled.
    """

    name = "hausdorff-95"
    accepts = (ImagePair,)
    Options = SurfaceOptions

    def evaluate(self, pair: ImagePair, options: SurfaceOptions) -> Score:
        by_area = options.convention == "deepmind"
        per_label = {
            label: hausdorff_95(directions, options.convention)
            for label, directions in surface_distances(pair, pair.grid, by_area)
        }
        value = mean_absolute_where_defined(per_label, self.name, "which one of the images lacks")
        return Score(value, {"per_label": per_label})


def hausdorff_95(directions: list[DirectedDistances], convention: str) -> float | None:
    """Return one label's 95th percentile distance, or None if either image lacks the label."""
    if not directions:
        return None
    if convention == "medpy":
        pooled = np.concatenate([distances for distances, _ in directions])
        return float(np.percentile(pooled, 95))
    if convention == "monai":
        return max(float(np.percentile(distances, 95)) for distances, _ in directions)
    return max(
        float(np.percentile(distances, 95, weights=areas, method="inverted_cdf"))
        for distances, areas in directions
    )


@dataclass(frozen=True)
class SurfaceDiceOptions(SurfaceOptions):
    """The options of surface Dice."""

    tolerance: float = option(1.0, "The distance that still counts as a match, in mm.", at_least=0)


class SurfaceDice(Evaluator):
    """The share of both surfaces that lies within a tolerance of the other surface.

    With convention=monai, it counts surface voxels. With deepmind it measures area, as the metric's
    authors do. MedPy has no such metric, but its surfaces are MONAI's, so medpy gives the same as
    monai.
    """

    name = "surface-dice"
    accepts = (ImagePair,)
    Options = SurfaceDiceOptions

    def evaluate(self, pair: ImagePair, options: SurfaceDiceOptions) -> Score:
        by_area = options.convention == "deepmind"
        per_label = {
            label: surface_dice(directions, options.tolerance)
            for label, directions in surface_distances(pair, pair.grid, by_area)
        }
        return mean_agreement(per_label)


def surface_dice(directions: list[DirectedDistances], tolerance: float) -> float:
    """Return the weighted share of distances within a tolerance, or 0 if there are none."""
    if not directions:
        return 0.0
    distances = np.concatenate([direction.distances for direction in directions])
    weights = np.concatenate([direction.weights for direction in directions])
    return float(np.average(distances <= tolerance * (1 + _SPACING_ERROR), weights=weights))
