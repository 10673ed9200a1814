"""The steps of joint label fusion, block by block in threads."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

import fusion
from fusion_atlas.matching import match_block
from fusion_atlas.options import JointOptions, Rules
from fusion_atlas.stack import Region, Stack, box
from fusion_atlas.voting import vote_block
from fusion_atlas.weighing import weigh_block


@dataclass(frozen=True, eq=False)
class PatchFusion:
    stack: Stack
    options: JointOptions
    rules: Rules
    context: fusion.Context

    def weigh(
        self, centres: Region, target: int, atlases: np.ndarray, stage: str | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """(centres, atlases) The shift to each atlas's best patch, and that patch's weight."""
        stack, alpha, beta = self.stack, self.options.alpha, self.options.beta
        shifts = np.zeros((len(centres.flat), len(atlases)), np.int32)
        weights = np.empty(shifts.shape, np.float32)

        def weigh(block: slice) -> None:
            scans, patch, own = stack.scans, stack.patch, shifts[block]
            if stack.search.any():
                where = centres.places[block], stack.bounds, patch, stack.search
                costs = self.rules.distance_cost, self.rules.least_correlation
                match_block(scans, target, atlases, *where, *costs, own)
            solved, is_blank = np.empty(own.shape), np.empty(own.shape, bool)
            flat = centres.flat[block]
            weigh_block(scans, target, atlases, flat, own, patch, alpha, beta, solved, is_blank)
            weights[block] = self._shares(solved, is_blank)

        list(self.context.in_threads(weigh, centres.blocks, stage))
        return shifts, weights

    def _shares(self, solved: np.ndarray, is_blank: np.ndarray) -> np.ndarray:
        """Weights from 0 that sum to 1. They are equal where the system had no usable solution."""
        weights = solved.clip(min=0)
        if is_blank.any():
            blank, rest = ((weights * chosen).sum(axis=1) for chosen in (is_blank, ~is_blank))
            share = self.rules.blank_share
            most = np.where(rest > 0, rest * share / (1 - share), blank)
            scale = np.minimum(most, blank) / np.where(blank > 0, blank, 1)
            weights = np.where(is_blank, weights * scale[:, None], weights)
        totals = weights.sum(axis=1)
        weights[~(np.isfinite(totals) & (totals > 0))] = 1
        return weights / weights.sum(axis=1, keepdims=True)

    def vote(
        self,
        region: Region,
        atlases: np.ndarray,
        shifts: np.ndarray,
        weights: np.ndarray,
        stage: str | None = None,
    ) -> Any:
        """(voxels, classes) Each class's share of the votes, where each voxel is also a centre."""
        stack = self.stack
        centre_at = np.full(stack.labels.shape[1], -1, np.int32)
        centre_at[region.flat] = np.arange(len(region.flat))
        steps = stack.steps(box(stack.patch))

        def vote(block: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            voxels = region.flat[block]
            return vote_block(
                stack.labels, stack.classes, atlases, voxels, centre_at, steps, shifts, weights
            )

        parts = zip(*self.context.in_threads(vote, region.blocks, stage), strict=True)
        shares, classes, counts = map(np.concatenate, parts)
        starts = np.append(0, np.cumsum(counts))
        return sparse.csr_array((shares, classes, starts), shape=(len(counts), stack.classes))
