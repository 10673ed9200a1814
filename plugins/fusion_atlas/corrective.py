"""The corrective method: joint label fusion, corrected by its mistakes on the atlases."""

from typing import Any

import numpy as np

import fusion
from fusion_atlas.estimate import refined_vote
from fusion_atlas.options import JointOptions

# If a label would keep less than this share of the volume that the vote gave it, we take it that
# the scans do not show it.
_LEAST_VOLUME_KEPT = 0.5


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
        """Return the vote, with the step that refines it by the scans."""
        return refined_vote(observation, options, context, _refine)


def _refine(
    options: JointOptions,
    context: fusion.Context,
    atlases: fusion.Atlases,
    ratings: fusion.Ratings,
    vote_posterior: Any,
) -> tuple[Any, ...]:
    """Fuse the doubtful voxels. Return them, their posterior and details, as `refine` must."""
    # These import numba, which is slow to load and may not be installed.
    from fusion_atlas.learning import corrected_fusion
    from fusion_atlas.stack import Stack

    voxels = _doubtful_voxels(atlases)
    if len(voxels) == 0:
        return voxels, vote_posterior[:0]
    stack = Stack.from_atlases(atlases, voxels, options, context)
    background = ratings.classes.index(0) if 0 in ratings.classes else -1
    posterior, details = corrected_fusion(stack, background, options, context)
    # The posterior has the same voxels, but in the stack's order.
    voxels = stack.image_positions(stack.disputed)
    posterior, restored_labels = _restore_lost_labels(atlases, voxels, posterior)
    details["kept_from_vote"] = restored_labels
    return voxels, posterior, details


def _doubtful_voxels(atlases: fusion.Atlases) -> np.ndarray:
    """Return the disputed voxels, and those near them if the atlases are few."""
    disputed = atlases.disputed_voxels()
    margin = _margin_round_disputes(len(atlases.raters))
    if margin == 0 or len(disputed) == 0:
        return disputed

    from scipy import ndimage

    is_disputed = np.zeros(atlases.grid.shape, bool)
    is_disputed.flat[disputed] = True
    is_labelled = atlases.paint(np.ones(atlases.ratings.n_items, bool))
    return np.flatnonzero(ndimage.binary_dilation(is_disputed, iterations=margin) & is_labelled)


def _margin_round_disputes(n_atlases: int) -> int:
    """Return how many steps from a dispute a voxel may be, and still be fused.

    A few atlases often agree by chance, so the scans may overrule them near a dispute.
    """
    if n_atlases <= 3:
        return 2
    if n_atlases <= 7:
        return 1
    return 0


def _restore_lost_labels(
    atlases: fusion.Atlases, voxels: np.ndarray, posterior: Any
) -> tuple[Any, list[Any]]:
    """Give back the voxels that it had in the vote to any label that matching has smeared away.

    Args:
        atlases: The atlases that were fused.
        voxels: (voxels,) Indices into the flattened image.
        posterior: (voxels, classes) Their sparse posterior.

    Returns:
        The posterior, with the vote's shares at the voxels that were given back.
        The values of the labels that were restored. The background is never among them.
    """
    from fusion import em

    ratings = atlases.ratings
    label_values = np.array(ratings.classes)
    n_classes = len(label_values)
    # An item of the ratings stands for all the voxels that have the same pattern of votes.
    item_of_voxel = atlases.paint(np.arange(ratings.n_items, dtype=np.int32)).flat[voxels]
    vote_shares = em.vote_shares(ratings)
    item_winners = em.decide(vote_shares)[0]
    voted_classes = item_winners[item_of_voxel]
    fused_classes = em.decide(posterior)[0]

    voted_volumes = np.bincount(item_winners, ratings.counts, n_classes)
    gains = np.bincount(fused_classes, minlength=n_classes)
    gains -= np.bincount(voted_classes, minlength=n_classes)
    is_lost = (label_values != 0) & (voted_volumes + gains < _LEAST_VOLUME_KEPT * voted_volumes)

    is_restored = is_lost[voted_classes]
    if is_restored.any():
        posterior = em.replace_rows(posterior, is_restored, vote_shares[item_of_voxel[is_restored]])
    return posterior, label_values[is_lost].tolist()
