"""Joint label fusion, corrected by what its mistakes on the atlases themselves teach."""

from dataclasses import dataclass
from typing import Any

import fusion
from fusion_atlas.options import JointOptions, refined_vote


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
        return refined_vote(observation, options, _Refine(options, context))


@dataclass(frozen=True)
class _Refine:
    options: JointOptions
    context: fusion.Context

    def __call__(self, maps: Any, ratings: fusion.Ratings, posterior: Any) -> tuple[Any, ...]:
        from fusion_atlas.learning import corrected_fusion  # imports numba
        from fusion_atlas.stack import Stack

        if not len(voxels := maps.disputed_voxels()):
            return voxels, posterior[:0]
        stack = Stack.of(maps, voxels, self.options, self.context)
        background = ratings.classes.index(0) if 0 in ratings.classes else -1
        shares, details = corrected_fusion(stack, background, self.options, self.context)
        return stack.positions(stack.disputed), shares, details
