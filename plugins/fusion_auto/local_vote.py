"""A vote with learnt weights, settled by neighbouring voxels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

import fusion
from fusion_auto.tempering import design_effect, powered

# A rater who is right on half of the disputed voxels has the weight log(_ODDS).
_ODDS = 5.0
_LEAST_WEIGHT = 0.05
_PRIOR_VOXELS = 10.0
# The correlation assumed between raters at a voxel. It lowers confidence, and moves no label.
_CORRELATION = 0.6


@dataclass(frozen=True)
class LocalVoteOptions(fusion.LabelOptions):
    max_iter: int = fusion.option(3, "How many times the weights are learnt again.", at_least=1)
    tol: float = fusion.option(1e-3, "Stop sooner if no weight moves by this much.", at_least=0)
    mrf: Literal["auto"] | float = fusion.option(
        "auto",
        "The neighbours' weight. auto is 8, or less where labels form no patches.",
        at_least=0,
    )
    foreground: float = fusion.option(
        1.0, "With neighbours, log-odds in favour of any label over the background."
    )


class LocalVote(fusion.Fuser):
    """A weighted vote in which neighbouring voxels settle ties and weak majorities.

    Each rater has one weight, learnt on disputed voxels only, so the amount of background plays
    no part. It suits raters who err in the same places, as people and registered atlases do.

    Example: fusion fuse atlas*.nii.gz -m local-vote -o out.nii.gz
    """

    name = "local-vote"
    accepts = (fusion.Ratings,)
    supports = frozenset({"missing", "repeated", "known"})
    Options = LocalVoteOptions

    def fuse(
        self, observation: fusion.Ratings, options: LocalVoteOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        from fusion import em

        disputed = observation.take(observation.disputed)
        weights, rounds = np.full(len(observation.raters), np.log(_ODDS)), 0
        # A few rounds by design: run to convergence, raters who err alike crowd out the rest.
        while disputed.n_items and rounds < options.max_iter:
            truth = (
                _posterior(disputed, weights)
                if rounds
                else em.with_known(disputed, em.vote_shares(disputed))
            )
            counts = em.count_confusion(disputed, truth)
            right = (np.einsum("rii->r", counts) + _PRIOR_VOXELS / 2) / (
                counts.sum(axis=(1, 2)) + _PRIOR_VOXELS
            )
            before, weights = weights, np.log(_ODDS * right / (1 - right)).clip(min=_LEAST_WEIGHT)
            rounds += 1
            if np.abs(weights - before).max() < options.tol:
                break
        field = em.markov_field(observation, options.mrf, options.foreground)
        raters = np.average(disputed.sizes, weights=disputed.counts) if disputed.n_items else 1
        effect = design_effect(float(raters), _CORRELATION)
        return fusion.LabelEstimate(
            powered(_posterior(observation, weights), 1 / effect),
            refine=field and partial(_refined, field, effect),
            iterations=rounds,
            details={"weights": dict(zip(observation.raters, weights, strict=True))},
        )


def _refined(
    field: Any, effect: float, maps: fusion.LabelMaps, ratings: fusion.Ratings, posterior: Any
) -> tuple[np.ndarray, Any]:
    """Neighbours are weighed against the votes at their full strength."""
    voxels, smoothed = field(maps, ratings, powered(posterior, effect))
    return voxels, powered(smoothed, 1 / effect)


def _posterior(ratings: fusion.Ratings, weights: np.ndarray) -> Any:
    """Weights are log-odds, shared among the labels that someone chose."""
    from fusion import em

    votes = em.vote_shares(ratings, weights)
    first, sizes = votes.indptr[:-1], np.diff(votes.indptr)
    scores = votes.data * np.repeat(
        np.add.reduceat(weights[ratings.rater], ratings.starts[:-1]), sizes
    )
    odds = np.exp(scores - np.repeat(np.maximum.reduceat(scores, first), sizes))
    votes.data = odds / np.repeat(np.add.reduceat(odds, first), sizes)
    return em.with_known(ratings, votes)
