"""Scores from the distances, in millimetres, between two images' label surfaces."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion.errors import OptionError
from fusion.evaluators.overlap import mean_agreement, mean_where_defined
from fusion.evaluators.pairs import ImagePair
from fusion.interfaces import Evaluator, Score
from fusion.notices import progress
from fusion.observations.ratings import Label
from fusion.options import option


def _surface(labels: np.ndarray, pair: ImagePair) -> tuple[np.ndarray, np.ndarray]:
    """The label and position of each voxel that shares a face with another label or the edge."""
    labels = labels.reshape(pair.grid.shape3)
    exposed = np.zeros_like(labels, bool)
    for axis in np.flatnonzero(np.array(labels.shape) > 1):
        along, marks = np.moveaxis(labels, axis, 0), np.moveaxis(exposed, axis, 0)
        differs = along[1:] != along[:-1]
        marks[1:] |= differs
        marks[:-1] |= differs
        marks[[0, -1]] = True
    exposed |= labels.size == 1
    if pair.scored is not None:
        exposed &= pair.scored.reshape(labels.shape)
    return labels[exposed], np.argwhere(exposed) @ pair.grid.to_world[:3, :3].T


def _distances(pair: ImagePair) -> Iterator[tuple[Label, list[np.ndarray]]]:
    """For each label, from each surface to the other; nothing if one of them is empty."""
    from scipy.spatial import KDTree

    if pair.grid.on_surface:
        raise OptionError(
            "Distances cannot be measured on surface labels, which come without their mesh."
        )
    surfaces = [_surface(pair.result, pair), _surface(pair.truth, pair)]
    for done, label in enumerate(pair.overlaps, 1):
        ours, true = (points[labels == label] for labels, points in surfaces)
        directions = [(ours, true), (true, ours)] if len(ours) and len(true) else []
        yield label, [KDTree(to).query(start)[0] for start, to in directions]
        progress("Measuring surfaces", done, len(pair.overlaps))


class Hausdorff95(Evaluator):
    """The larger of the two directed 95th-percentile surface distances, in millimetres."""

    name = "hausdorff-95"
    accepts = (ImagePair,)

    def evaluate(self, pair: ImagePair, options: Any) -> Score:
        per_label = {
            label: max((float(np.percentile(way, 95)) for way in ways), default=None)
            for label, ways in _distances(pair)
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
                for label, ways in _distances(pair)
            }
        )
