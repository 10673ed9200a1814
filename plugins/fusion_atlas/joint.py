"""Joint label fusion."""

from typing import Any

import numpy as np

import fusion
from fusion_atlas.options import JointOptions, Rules, refined_vote

_AS_ANTS = Rules(
    # Just above rounding error, so that of patches that match equally well the nearest wins.
    distance_cost=1e-5,
    least_correlation=-np.inf,
    # ANTs gives an atlas whose matched patch is blank the weight of a perfect match. To give its
    # labels we do too, but only up to this share, so that blank atlases never outvote the rest.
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
        return refined_vote(observation, options, context, _refine)


def _refine(
    options: JointOptions,
    context: fusion.Context,
    maps: Any,
    ratings: fusion.Ratings,
    posterior: Any,
) -> tuple[Any, ...]:
    from fusion_atlas.patches import PatchFusion  # imports numba
    from fusion_atlas.stack import Stack

    if not len(voxels := maps.disputed_voxels()):
        return voxels, posterior[:0]
    stack = Stack.of(maps, voxels, options, context)
    steps = PatchFusion(stack, options, _AS_ANTS, context)
    region, atlases = stack.disputed, np.arange(stack.target)
    shifts, weights = steps.weigh(region, stack.target, atlases, "Matching patches")
    shares = steps.vote(region, atlases, shifts, weights, "Voting")
    return stack.positions(region), shares, stack.mean_weights(weights)
