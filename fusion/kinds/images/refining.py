"""Calling a fuser's `refine`, and holding it to its contract."""

from typing import Any

import numpy as np

from fusion.core.errors import PluginError
from fusion.core.estimate import LabelEstimate, checked_probabilities
from fusion.core.ratings import Ratings
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.vote_tables import UNKNOWN


def refined(
    estimate: LabelEstimate, maps: LabelMaps, ratings: Ratings, method: str
) -> tuple[np.ndarray, Any, dict[str, Any]]:
    """The voxels that have a posterior of their own, that posterior as CSR, and any details."""
    if estimate.refine is None:
        return np.zeros(0, int), estimate.posterior[:0], {}
    owner = f"{method}, in refine,"
    # A copy, since in a study the posterior serves other images too.
    answer = estimate.refine(maps._with_ratings(ratings), ratings, estimate.posterior.copy())
    if not (isinstance(answer, tuple | list) and len(answer) in (2, 3)):
        raise PluginError(f"{owner} must return the voxels and their posterior.")
    details = answer[2] if answer[2:] else {}
    if not isinstance(details, dict):
        raise PluginError(f"{owner} may add only a dict of details to the voxels and posterior.")
    voxels, shape = np.asarray(answer[0]), np.shape(answer[1])
    if voxels.ndim != 1 or (len(voxels) and voxels.dtype.kind not in "iu"):
        raise PluginError(f"{owner} must return positions in the flattened image, as integers.")
    if not len(voxels):
        return np.zeros(0, int), estimate.posterior[:0], details
    if shape != (needed := (len(voxels), len(ratings.classes))):
        raise PluginError(f"{owner} returned a posterior of shape {shape}, not {needed}.")
    ordered = np.sort(voxels)
    if ordered[0] < 0 or ordered[-1] >= np.prod(maps.grid.shape) or not np.diff(ordered).all():
        raise PluginError(f"{owner} returned positions that repeat, or are outside the image.")
    posterior = checked_probabilities(answer[1], owner)
    is_free = maps.votes.known == UNKNOWN
    if is_free.all() and not len(maps.unfused):
        return voxels, posterior, details
    kept = maps.paint(is_free).flat[voxels]
    return voxels[kept], posterior[kept], details
