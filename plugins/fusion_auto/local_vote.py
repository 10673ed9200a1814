"""A vote with learnt weights, settled by neighbouring voxels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

import fusion

# A rater who is right on half of the disputed voxels has the weight log(_ODDS).
_ODDS = 5.0
_LEAST_WEIGHT = 0.05
_PRIOR_VOXELS = 10.0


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
        return fusion.LabelEstimate(
            _posterior(observation, weights),
            refine=em.markov_field(observation, options.mrf, options.foreground),
            iterations=rounds,
            details={"weights": dict(zip(observation.raters, weights, strict=True))},
        )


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
