"""The joint method: joint label fusion, as ANTs does it."""

from typing import Any

import numpy as np

import fusion
from fusion_atlas.estimate import refined_vote
from fusion_atlas.options import JointOptions, MatchingRules

_ANTS_RULES = MatchingRules(
    # This is just above rounding error, so that the nearest of equally good patches wins.
    distance_cost=1e-5,
    least_correlation=-np.inf,
    # ANTs gives an atlas whose matched patch is blank the weight of a perfect match. To give the
    # same labels we do too, but only up to this share, so blank atlases never outvote the rest.
    blank_share=1 / 3,
)


class Joint(fusion.Fuser):
    """Joint label fusion: weigh atlases by how their scans match the target, patch by patch.

    Atlases that are likely to make the same mistake share their weight. The defaults and the labels
    are those of ANTs' antsJointFusion, masked to the voxels where atlases differ.

    Wang, Suh, Das, Pluta, Craige and Yushkevich (2013), Multi-atlas segmentation with joint label
    fusion, IEEE Transactions on Pattern Analysis and Machine Intelligence 35, 611-623.

    Example: fusion fuse a*_labels.nii --scans 'a*_scan.nii' --target t.nii -m joint -o out.nii
    """

    name = "joint"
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
    """Fuse the disputed voxels. Return them, their posterior and details, as `refine` must."""
    # These import numba, which is slow to load and may not be installed.
    from fusion_atlas.patches import PatchFusion
    from fusion_atlas.stack import Stack

    voxels = atlases.disputed_voxels()
    if len(voxels) == 0:
        return voxels, vote_posterior[:0]
    stack = Stack.from_atlases(atlases, voxels, options, context)
    posterior, mean_weights = PatchFusion(stack, options, _ANTS_RULES, context).fuse_target()
    return stack.image_positions(stack.disputed), posterior, {"weights": mean_weights}
