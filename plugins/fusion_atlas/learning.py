"""Corrective learning: label atlases from each other, and learn when the runner-up is right."""

from dataclasses import replace
from typing import Any

import numpy as np

import fusion
from fusion import em
from fusion_atlas.contests import Contests, contests
from fusion_atlas.options import JointOptions, Rules
from fusion_atlas.patches import PatchFusion
from fusion_atlas.stack import Region, Stack

# docs/constants.md has what each of these is worth.
# Where a scan shows nothing, the best match is chance, and its shift would smear a thin structure
# away. These two keep such patches where the registration put them.
_DISTANCE_COST, _LEAST_CORRELATION = 0.002, 0.5
# How many atlases are labelled from the others, and on about how many of the disputed voxels.
_TEACHERS, _LESSON_VOXELS = 8, 20_000
# An atlas with under this share of the typical mean weight is not one of them.
_LEAST_WEIGHT = 0.5
# Their search radius. This one halves the cost of the usual 3.
_LESSON_SEARCH = 2
# Before any lesson, the log-odds of the likelier label are this many times its lead.
_USUAL_SLOPE = 4.0
# The precision of the prior round that rule. Neighbours err together, so it is strong.
_RIDGE = 30.0
# A runner-up with less probability is not in the running.
_LEAST_CHANCE = 0.02
_NEWTON_STEPS = 20


def corrected_fusion(
    stack: Stack, background: int, options: JointOptions, context: fusion.Context
) -> tuple[Any, dict[str, Any]]:
    """The disputed voxels' probabilities, and details of how they came about."""
    steps = PatchFusion(stack, options, Rules(_DISTANCE_COST, _LEAST_CORRELATION, 0), context)
    region, atlases = stack.disputed, np.arange(stack.target)
    shifts, weights = steps.weigh(region, stack.target, atlases, "Matching patches")
    shares = steps.vote(region, atlases, shifts, weights, "Voting")
    details = stack.mean_weights(weights)
    del shifts, weights  # on a whole brain, a tenth of the memory
    teachers = _teachers(stack, shares, np.array([*details["weights"].values()]))
    details["learnt_from"] = [stack.raters[teacher] for teacher in teachers]
    if not teachers:
        return shares, details
    lessons, sample = [], _sample(region)
    quicker = replace(steps, stack=replace(stack, search=stack.search.clip(max=_LESSON_SEARCH)))
    for teacher in teachers:
        lessons.append(_lesson(quicker, sample, teacher, background))
        context.progress("Learning from the atlases", len(lessons), len(teachers))
    coefficients = _logistic_regression(*map(np.concatenate, zip(*lessons, strict=True)))
    found = contests(stack, region, shares, stack.target, atlases, background, context)
    return _corrected(shares, found, coefficients), details


def _teachers(stack: Stack, shares: Any, weights: np.ndarray) -> list[int]:
    """The atlases that agree most with the fusion. One that failed to register would mislead."""
    is_sound = weights >= _LEAST_WEIGHT * np.median(weights)
    if is_sound.sum() < 3:
        return []
    agreement = (stack.labels[:, stack.disputed.flat] == em.decide(shares)[0]).mean(axis=1)
    ranked = np.argsort(-agreement, kind="stable")
    return sorted(ranked[is_sound[ranked]][:_TEACHERS].tolist())


def _sample(region: Region) -> Region:
    """Blocks from all over a large region."""
    every = round(len(region.flat) / _LESSON_VOXELS)
    return region if every < 2 else region.only(region.blocks[::every])


def _lesson(
    steps: PatchFusion, region: Region, teacher: int, background: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Features, whether the likelier label was the teacher's, and how much each voxel matters."""
    stack = steps.stack
    others = np.delete(np.arange(stack.target), teacher)
    shares = steps.vote(region, others, *steps.weigh(region, teacher, others))
    found = contests(stack, region, shares, teacher, others, background, steps.context)
    given = stack.labels[:, region.flat]
    is_right = found.labels == given[teacher, :, None]
    # Where the others agree, a voxel is disputed only because the teacher differs. Those voxels
    # would teach that agreement is wrong.
    rest = given[others]
    is_disputed = ((rest != rest.min(axis=0)) & (rest < stack.classes)).any(axis=0)
    used = is_disputed & is_right.any(axis=1) & (found.chances[:, 1] >= _LEAST_CHANCE)
    # A voxel of a small label costs more overlap than one of a large label.
    sizes = np.bincount(stack.labels[teacher], minlength=stack.classes) + 100.0
    stakes = np.sqrt((1 / sizes[found.labels[used]]).sum(axis=1))
    return found.features[used], is_right[used, 0], stakes


def _logistic_regression(
    features: np.ndarray, is_first: np.ndarray, stakes: np.ndarray
) -> np.ndarray:
    """The most probable coefficients, by Newton's method."""
    usual = np.zeros(features.shape[1])
    usual[0] = _USUAL_SLOPE
    features, stakes = features.astype(float), stakes * len(stakes) / max(stakes.sum(), 1e-300)
    # From zero, where the curvature is greatest, the steps do not overshoot.
    coefficients = np.zeros_like(usual)
    for _ in range(_NEWTON_STEPS):
        chances = _sigmoid(features @ coefficients)
        slope = features.T @ (stakes * (is_first - chances)) - _RIDGE * (coefficients - usual)
        curvature = (features.T * (stakes * chances * (1 - chances))) @ features
        step = np.linalg.solve(curvature + _RIDGE * np.eye(len(usual)), slope)
        coefficients += step
        if np.abs(step).max() < 1e-3:
            break
    # Rounded, since the last digits of these sums depend on the number of threads.
    return coefficients.round(5)


def _sigmoid(log_odds: np.ndarray) -> np.ndarray:
    return (1 + np.tanh(log_odds / 2)) / 2


def _corrected(shares: Any, found: Contests, coefficients: np.ndarray) -> Any:
    """The two likeliest labels share their probability anew."""
    first = _sigmoid(np.einsum("vf,f->v", found.features, coefficients))
    split = found.chances.sum(axis=1, keepdims=True) * np.column_stack([first, 1 - first])
    corrected = shares.astype(float)
    voxel = np.repeat(np.arange(len(first)), np.diff(shares.indptr))
    is_open = (found.chances[:, 1] >= _LEAST_CHANCE)[voxel]
    for place in (0, 1):
        entries = is_open & (corrected.indices == found.labels[voxel, place])
        corrected.data[entries] = split[voxel[entries], place]
    return corrected
