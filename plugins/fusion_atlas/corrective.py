"""Joint label fusion, corrected by what its mistakes on the atlases themselves teach."""

from typing import Any

import numpy as np

import fusion
from fusion_atlas.options import JointOptions, refined_vote

# Few atlases often agree by chance. With at most so many, voxels this near a dispute are fused too.
_MARGINS = {3: 2, 7: 1}
# A label that would keep less than this share of its volume in the vote does not show in the scans.
_LEAST_KEPT = 0.5


class Corrective(fusion.Fuser):
    """Joint label fusion, with its systematic errors learnt from the atlases and corrected.

    Some atlases are each labelled from the others. A logistic regression then learns which of the
    two likeliest labels was right, from their probabilities, their neighbours and the scan. With
    two atlases there is nothing to learn from, and the joint fusion stands.

    After Wang, Das, Suh, Altinay, Pluta, Craige, Avants and Yushkevich (2011), A learning-based
    wrapper method to correct systematic errors in automatic image segmentation, NeuroImage 55,
    968-985.

    Example: fusion fuse a*_labels.nii --scans 'a*_scan.nii' --target t.nii -m corrective -o out.nii
    """

    name = "corrective"
    accepts = (fusion.Atlases,)
    supports = frozenset({"scans", "missing", "known"})
    Options = JointOptions

    def fuse(
        self, observation: fusion.Atlases, options: JointOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        return refined_vote(observation, options, context, _refine)


def _refine(
    options: JointOptions,
    context: fusion.Context,
    maps: Any,
    ratings: fusion.Ratings,
    posterior: Any,
) -> tuple[Any, ...]:
    from fusion_atlas.learning import corrected_fusion  # imports numba
    from fusion_atlas.stack import Stack

    if not len(voxels := _doubtful_voxels(maps)):
        return voxels, posterior[:0]
    stack = Stack.of(maps, voxels, options, context)
    background = ratings.classes.index(0) if 0 in ratings.classes else -1
    shares, details = corrected_fusion(stack, background, options, context)
    voxels = stack.positions(stack.disputed)
    shares, details["kept_from_vote"] = _without_losses(maps, voxels, shares)
    return voxels, shares, details


def _doubtful_voxels(maps: fusion.Atlases) -> np.ndarray:
    voxels = maps.disputed_voxels()
    margin = max((wide for most, wide in _MARGINS.items() if len(maps.raters) <= most), default=0)
    if not (margin and len(voxels)):
        return voxels
    from scipy import ndimage

    is_disputed = np.zeros(maps.grid.shape, bool)
    is_disputed.flat[voxels] = True
    is_labelled = maps.paint(np.ones(maps.ratings.n_items, bool))
    return np.flatnonzero(ndimage.binary_dilation(is_disputed, iterations=margin) & is_labelled)


def _without_losses(maps: fusion.Atlases, voxels: np.ndarray, shares: Any) -> tuple[Any, list[Any]]:
    """Give the vote's voxels back to labels that matching has smeared away. Also returns those."""
    from fusion import em

    ratings, classes = maps.ratings, np.array(maps.ratings.classes)
    votes = em.vote_shares(ratings)
    items = maps.paint(np.arange(ratings.n_items, dtype=np.int32)).flat[voxels]
    voted = em.decide(votes)[0]
    volumes = np.bincount(voted, ratings.counts, len(classes))
    gains = np.bincount(em.decide(shares)[0], minlength=len(classes))
    gains -= np.bincount(voted[items], minlength=len(classes))
    is_lost = (classes != 0) & (volumes + gains < _LEAST_KEPT * volumes)
    if (restored := is_lost[voted[items]]).any():
        shares = em.replace_rows(shares, restored, votes[items[restored]])
    return shares, classes[is_lost].tolist()
