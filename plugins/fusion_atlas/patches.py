"""The steps of joint label fusion, which run the kernels block by block in threads."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

import fusion
from fusion_atlas.matching import match_block
from fusion_atlas.options import JointOptions, MatchingRules
from fusion_atlas.region import Region
from fusion_atlas.stack import Stack, box_offsets
from fusion_atlas.voting import vote_block
from fusion_atlas.weighing import weigh_block


@dataclass(frozen=True, eq=False)
class PatchFusion:
    """Joint label fusion on one stack. Any of its scans can be the target, and any the atlases."""

    stack: Stack
    options: JointOptions
    rules: MatchingRules
    context: fusion.Context

    def fuse_target(self) -> tuple[sparse.csr_array, dict[str, float]]:
        """Label the target's disputed voxels from all the atlases, and show the progress.

        Returns:
            (voxels, classes) The posterior.
            Each atlas's mean weight, by its name. The weights at each voxel are not kept, since on
            a whole brain they and the shifts take a tenth of the memory.
        """
        stack = self.stack
        shifts, weights = self.match_and_weigh(
            stack.disputed, stack.target, stack.atlases, "Matching patches"
        )
        posterior = self.vote(stack.disputed, stack.atlases, shifts, weights, "Voting")
        return posterior, stack.mean_weights(weights)

    def match_and_weigh(
        self, centres: Region, target: int, atlases: np.ndarray, stage: str | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find each atlas's best patch at each centre, and weigh it.

        Args:
            centres: The voxels at which patches are compared.
            target: The index of the scan to be labelled.
            atlases: (atlases,) The indices of the scans to compare with it.
            stage: The name under which to show progress, if any.

        Returns:
            (centres, atlases) The shift to each best patch, as an offset in a flattened scan.
            (centres, atlases) The weights, which sum to 1 at each centre.
        """
        stack = self.stack
        shifts = np.zeros((len(centres.positions), len(atlases)), np.int32)
        weights = np.empty(shifts.shape, np.float32)

        def process(block: slice) -> None:
            """Fill in one block's rows of `shifts` and `weights`."""
            block_shifts = shifts[block]
            if stack.search_radii.any():
                match_block(
                    stack.scans,
                    target,
                    atlases,
                    centres.coordinates[block],
                    stack.bounds,
                    stack.patch_radii,
                    stack.search_radii,
                    self.rules.distance_cost,
                    self.rules.least_correlation,
                    block_shifts,
                )
            raw_weights = np.empty(block_shifts.shape)
            is_blank = np.empty(block_shifts.shape, bool)
            weigh_block(
                stack.scans,
                target,
                atlases,
                centres.positions[block],
                block_shifts,
                stack.patch_radii,
                self.options.alpha,
                self.options.beta,
                raw_weights,
                is_blank,
            )
            weights[block] = _normalise_weights(raw_weights, is_blank, self.rules.blank_share)

        list(self.context.in_threads(process, centres.blocks, stage))
        return shifts, weights

    def vote(
        self,
        region: Region,
        atlases: np.ndarray,
        shifts: np.ndarray,
        weights: np.ndarray,
        stage: str | None = None,
    ) -> sparse.csr_array:
        """Return the (voxels, classes) posterior in a region: each class's share of the votes.

        `shifts` and `weights` are what `match_and_weigh` returned for this region and these
        atlases, so every voxel of the region is also a centre.
        """
        stack = self.stack
        centre_at = np.full(stack.labels.shape[1], -1, np.int32)
        centre_at[region.positions] = np.arange(len(region.positions))
        patch_offsets = stack.flat_offsets(box_offsets(stack.patch_radii))

        def process(block: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            return vote_block(
                stack.labels,
                stack.n_classes,
                atlases,
                region.positions[block],
                centre_at,
                patch_offsets,
                shifts,
                weights,
            )

        block_results = self.context.in_threads(process, region.blocks, stage)
        shares, classes, entry_counts = zip(*block_results, strict=True)
        row_starts = np.append(0, np.cumsum(np.concatenate(entry_counts)))
        return sparse.csr_array(
            (np.concatenate(shares), np.concatenate(classes), row_starts),
            shape=(len(region.positions), stack.n_classes),
        )


def _normalise_weights(
    raw_weights: np.ndarray, is_blank: np.ndarray, blank_share: float
) -> np.ndarray:
    """Return (centres, atlases) weights that are at least 0 and sum to 1 at each centre.

    They are equal wherever the linear system had no usable solution.
    """
    weights = raw_weights.clip(min=0)
    if is_blank.any():
        weights = _limit_blank_weights(weights, is_blank, blank_share)
    totals = weights.sum(axis=1)
    is_usable = np.isfinite(totals) & (totals > 0)
    weights[~is_usable] = 1
    return weights / weights.sum(axis=1, keepdims=True)


def _limit_blank_weights(
    weights: np.ndarray, is_blank: np.ndarray, blank_share: float
) -> np.ndarray:
    """Scale down the weights of blank patches, until together they have at most `blank_share`.

    At a centre where no other patch has any weight, they are left as they are.
    """
    blank_total = (weights * is_blank).sum(axis=1)
    other_total = (weights * ~is_blank).sum(axis=1)
    limit = np.where(other_total > 0, other_total * blank_share / (1 - blank_share), blank_total)
    scale = np.minimum(limit, blank_total) / np.where(blank_total > 0, blank_total, 1)
    return np.where(is_blank, weights * scale[:, None], weights)
