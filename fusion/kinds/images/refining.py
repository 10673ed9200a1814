"""Call a fuser's `refine`, and hold it to its contract."""

from typing import Any, NamedTuple

import numpy as np

from fusion.core.errors import PluginError
from fusion.core.estimate import LabelEstimate, checked_probabilities
from fusion.core.ratings import Ratings
from fusion.kinds.images.observation import LabelMaps, with_study_ratings
from fusion.kinds.images.vote_tables import UNKNOWN


class Refinement(NamedTuple):
    """What `refine` returned for one image.

    Attributes:
        voxels: Positions in the image, flattened in C order.
        posterior: A sparse (voxels, classes) array of their probabilities.
        details: What is to be added to the image's details.
    """

    voxels: np.ndarray
    posterior: Any
    details: dict[str, Any]


def refined(estimate: LabelEstimate, maps: LabelMaps, ratings: Ratings, method: str) -> Refinement:
    """Run an estimate's `refine`, if it has one, and keep the voxels that it is free to change."""
    no_voxels = np.zeros(0, int)
    if estimate.refine is None:
        return Refinement(no_voxels, estimate.posterior[:0], {})

    # It gets a copy of the posterior, which in a study serves other images too.
    answer = estimate.refine(with_study_ratings(maps, ratings), ratings, estimate.posterior.copy())
    owner = f"{method}, in refine,"
    voxels, rows, details = _unpacked(answer, owner)
    if not len(voxels):
        return Refinement(no_voxels, estimate.posterior[:0], details)
    expected_shape = len(voxels), len(ratings.classes)
    if np.shape(rows) != expected_shape:
        raise PluginError(
            f"{owner} returned a posterior of shape {np.shape(rows)}, not {expected_shape}."
        )
    ordered = np.sort(voxels)
    is_inside = ordered[0] >= 0 and ordered[-1] < np.prod(maps.grid.shape)
    has_repeats = (np.diff(ordered) == 0).any()
    if has_repeats or not is_inside:
        raise PluginError(f"{owner} returned positions that repeat, or are outside the image.")
    posterior = checked_probabilities(rows, owner)

    # Voxels that are known, unlabelled or outside the mask keep their value.
    is_free_item = maps.votes.known == UNKNOWN
    if is_free_item.all() and not len(maps.unfused):
        return Refinement(voxels, posterior, details)
    is_free = maps.paint(is_free_item, elsewhere=False).flat[voxels]
    return Refinement(voxels[is_free], posterior[is_free], details)


def _unpacked(answer: Any, owner: str) -> Refinement:
    """Check that `refine` returned positions, rows, and perhaps a dict of details."""
    if not (isinstance(answer, tuple | list) and len(answer) in (2, 3)):
        raise PluginError(f"{owner} must return the voxels and their posterior.")
    details = answer[2] if len(answer) == 3 else {}
    if not isinstance(details, dict):
        raise PluginError(f"{owner} may add only a dict of details to the voxels and posterior.")
    voxels = np.asarray(answer[0])
    if voxels.ndim != 1 or (len(voxels) and voxels.dtype.kind not in "iu"):
        raise PluginError(f"{owner} must return positions in the flattened image, as integers.")
    return Refinement(voxels, answer[1], details)
