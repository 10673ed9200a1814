"""The contest between each voxel's two likeliest labels, described for a classifier.

Every feature changes sign when the two labels change places, so one model serves all labels.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

import fusion
from fusion import em
from fusion_atlas.compiling import Kernel
from fusion_atlas.stack import Region, Stack, box

# The standard deviations, in voxels, of the narrow and the wide neighbourhood.
_NARROW, _WIDE = 0.8, 1.8
_REACH = 3
# A label's variance nearby is at least this share of the neighbourhood's.
_LEAST_VARIANCE = 0.05
_FURTHEST = 4.0  # standard deviations; an outlier must not decide a contest alone


@dataclass(frozen=True, eq=False)
class Contests:
    """Attributes:
    labels, chances: (voxels, 2) The likeliest class and the next, with their probabilities.
    features: (voxels, features) The first is the difference of the two probabilities.
    """

    labels: np.ndarray
    chances: np.ndarray
    features: np.ndarray


def contests(
    stack: Stack,
    region: Region,
    shares: Any,
    target: int,
    atlases: np.ndarray,
    background: int,
    context: fusion.Context,
) -> Contests:
    """`shares` are the region's probabilities, from these atlases, for the scan `target`."""
    labels, chances = _two_likeliest(shares)
    # Beyond the region, the atlases agree.
    label_at = np.full((stack.labels.shape[1], 2), stack.classes, np.uint16)
    chance_at = np.zeros(label_at.shape, np.float32)
    label_at[:, 0], chance_at[:, 0] = reduce(np.minimum, (stack.labels[a] for a in atlases)), 1
    label_at[region.flat], chance_at[region.flat] = labels, chances
    offsets = box(np.where(np.diff(stack.bounds, axis=0)[0] > 1, _REACH, 0))
    distances = ((offsets * stack.stretch) ** 2).sum(axis=1)
    is_near = distances <= _REACH**2
    kernels = np.exp(-distances[is_near] / (2 * np.array([[_NARROW], [_WIDE]]) ** 2))
    kernels = (kernels / kernels.sum(axis=1, keepdims=True)).astype(np.float32)
    steps, scan = stack.steps(offsets[is_near]), stack.scans[target].reshape(-1, len(label_at))
    means, deviations = _tissues(shares, scan[:, region.flat].T)
    common_features, background_features = 4 + len(scan), 1 + 6 * len(scan)
    features = np.empty((len(labels), 2 * common_features + background_features), np.float32)

    def describe(block: slice) -> None:
        voxels, (first, second) = region.flat[block], labels[block].T
        support, brightness = _neighbourhoods(label_at, chance_at, scan, voxels, steps, kernels)
        given = stack.labels[:, voxels][atlases]
        votes = (given == first).mean(axis=0) - (given == second).mean(axis=0)
        lead = chances[block, 0] - chances[block, 1]
        common = np.column_stack([lead, votes, support, np.tanh(brightness[..., 0])])
        # The background is many tissues, so what counts is how well the voxel suits its rival.
        side = (first == background) * 1.0 - (second == background)
        # A voxel that only a left-out atlas labelled has no class, and teaches nothing.
        other = np.minimum(np.where(first == background, second, first), stack.classes - 1)
        scores = (brightness[..., 1:] - means[other, :, None]) / deviations[other, :, None]
        scores = scores.clip(-_FURTHEST, _FURTHEST).reshape(len(voxels), -1)
        against = np.column_stack([np.ones(len(side)), scores.clip(min=0), scores.clip(max=0)])
        columns = [common, common * (side == 0)[:, None], against * side[:, None]]
        features[block] = np.column_stack(columns)

    list(context.in_threads(describe, region.blocks))
    return Contests(labels, chances, features)


def _two_likeliest(shares: Any) -> tuple[np.ndarray, np.ndarray]:
    """A voxel with one label has it twice, the second time with probability 0."""
    first, top, _ = em.decide(shares)
    rest = shares.copy()
    rest.data[rest.indices == np.repeat(first, np.diff(rest.indptr))] = 0
    second, next_best, _ = em.decide(rest)
    return np.column_stack([first, second]), np.column_stack([top, next_best])


def _tissues(shares: Any, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(classes, channels) The mean and standard deviation of each class's surest voxels."""
    sure = shares.astype(float).power(2).T
    sizes = sure.sum(axis=1)[:, None] + 1e-12
    means = sure @ values / sizes
    return means, np.sqrt((sure @ values**2 / sizes - means**2).clip(min=0) + 1e-3)


@Kernel
def _neighbourhoods(
    label_at: np.ndarray,
    chance_at: np.ndarray,
    scan: np.ndarray,
    voxels: np.ndarray,
    steps: np.ndarray,
    kernels: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """What the voxels round each one say of its two labels.

    Returns:
        (voxels, 2) The first label's lead, in the narrow and the wide neighbourhood.
        (voxels, channels, 4) How much better the voxel's intensity suits the first label's nearby
        than the second's; then the intensity itself, and its narrow and wide means.
    """
    support = np.empty((len(voxels), 2), np.float32)
    brightness = np.empty((len(voxels), len(scan), 4), np.float32)
    chances = np.empty((2, len(steps)), np.float32)
    for n in range(len(voxels)):
        voxel, narrow, wide = voxels[n], 0.0, 0.0
        one, other = label_at[voxel, 0], label_at[voxel, 1]
        for k in range(len(steps)):
            at = np.uintp(voxel + steps[k])
            top, runner_up = label_at[at, 0], label_at[at, 1]
            high, low = chance_at[at, 0], chance_at[at, 1]
            chances[0, k] = (top == one) * high + (runner_up == one) * low
            chances[1, k] = (top == other) * high + (runner_up == other) * low
            narrow += kernels[0, k] * (chances[0, k] - chances[1, k])
            wide += kernels[1, k] * (chances[0, k] - chances[1, k])
        support[n, 0], support[n, 1] = narrow, wide
        for channel in range(len(scan)):
            own = scan[channel, voxel]
            narrow = wide = square = sum_a = square_a = sum_b = square_b = 0.0
            size_a = size_b = 1e-6
            for k in range(len(steps)):
                gap, weight = scan[channel, np.uintp(voxel + steps[k])] - own, kernels[1, k]
                a, b = weight * chances[0, k] ** 2, weight * chances[1, k] ** 2
                narrow, wide = narrow + kernels[0, k] * gap, wide + weight * gap
                square += weight * gap * gap
                size_a, sum_a, square_a = size_a + a, sum_a + a * gap, square_a + a * gap * gap
                size_b, sum_b, square_b = size_b + b, sum_b + b * gap, square_b + b * gap * gap
            mean_a, mean_b = sum_a / size_a, sum_b / size_b
            variances = square_a / size_a - mean_a**2 + square_b / size_b - mean_b**2
            variances += 2 * _LEAST_VARIANCE * (square - wide**2 + 1e-3)
            brightness[n, channel, 0] = (mean_b**2 - mean_a**2) / (2 * variances)
            brightness[n, channel, 1] = own
            brightness[n, channel, 2], brightness[n, channel, 3] = own + narrow, own + wide
    return support, brightness
