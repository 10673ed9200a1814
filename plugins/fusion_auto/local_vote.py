"""A vote in which weights and neighbouring voxels settle only what no majority does."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

import fusion
from fusion_auto import voices
from fusion_auto.ballot import Ballot
from fusion_auto.settling import Settling
from fusion_auto.tempering import design_effect, powered

# Set by hand on the public and simulated sets. docs/constants.md has what each is worth.
# A rater who is right on half of the disputed voxels has the weight log(_ODDS).
_ODDS = 5.0
# Even the worst rater is never counted against the label that they gave.
_LEAST_WEIGHT = 0.05
# Imagined disputed voxels, of which each rater got half right, so that a few real ones sway little.
_PRIOR_VOXELS = 10.0
# The correlation assumed between raters at a voxel. It lowers confidence, and moves no label.
_CORRELATION = 0.6
# A record shows a rater to be careless if it covers this many marked voxels, and they were wrong
# on this share of them, and this many times as often as the best rater.
_LONG_RECORD, _POOR_RECORD, _TIMES_WORSE = 100, 0.25, 3.0


@dataclass(frozen=True)
class LocalVoteOptions(fusion.LabelOptions):
    max_iter: int = fusion.option(3, "How many times the weights are learnt again.", at_least=1)
    tol: float = fusion.option(1e-3, "Stop sooner if no weight moves by this much.", at_least=0)
    mrf: Literal["auto"] | float = fusion.option(
        "auto",
        "The neighbours' weight. auto is 8, or less where noisy labels form no patches. 0 leaves "
        "neighbours and volumes out.",
        at_least=0,
    )
    foreground: Literal["auto"] | float = fusion.option(
        "auto",
        "Log-odds in favour of any label over the background, where there is no majority; 100 "
        "gives it every tie. auto gives each label the raters' typical volume instead.",
    )


class LocalVote(fusion.Fuser):
    """A majority vote, in which raters' weights and neighbouring voxels settle the rest.

    A majority stands unless it needs the votes of raters who are plainly careless. Where raters
    split evenly, each label gets their typical volume. Weights are learnt on disputed voxels only,
    so the amount of background plays no part.

    Example: fusion fuse atlas*.nii.gz -m local-vote -o out.nii.gz
    """

    name = "local-vote"
    accepts = (fusion.Ratings,)
    supports = frozenset({"missing", "repeated", "known", "rater-prior", "spatial-prior"})
    Options = LocalVoteOptions

    def fuse(
        self, observation: fusion.Ratings, options: LocalVoteOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        from fusion import em

        ratings = voices.one_voice_each(observation)
        uses_space = em.markov_field(ratings, options.mrf) is not None
        disputed = ratings.take(ratings.disputed)
        weights, rounds, is_steady = _learn_weights(disputed, options)
        careless = _careless_by_record(ratings)
        panel = np.average(disputed.sizes, weights=disputed.counts) if disputed.n_items else 1
        tempering = 1 / design_effect(float(panel), _CORRELATION)
        ballot = Ballot(ratings, em.vote_shares(ratings), weights, careless)
        settling = Settling(weights, careless, options.mrf, options.foreground, tempering)
        # The power 0 keeps an even split a tie, so that it is counted and can be marked.
        powers = np.select([ballot.is_tie & uses_space, ballot.settled < 0], [0, tempering], 1)
        return fusion.LabelEstimate(
            powered(ballot.evidence(), powers),
            refine=settling if uses_space else None,
            iterations=rounds,
            details={
                "weights": dict(zip(ratings.raters, weights, strict=True)),
                "fixed_rounds": not is_steady,
                "check_volumes": True,
            },
        )


def _learn_weights(
    disputed: fusion.Ratings, options: LocalVoteOptions
) -> tuple[np.ndarray, int, bool]:
    """The weights, the rounds that they took, and whether they had stopped moving.

    The rounds are few by design: run to convergence, raters who err alike crowd out the rest.
    """
    from fusion import em

    weights, rounds = np.full(len(disputed.raters), np.log(_ODDS)), 0
    if not disputed.n_items:
        return weights, rounds, True
    shares, (wrong_before, seen_before) = em.vote_shares(disputed), _earlier_disputes(disputed)
    weights = _weights(wrong_before, seen_before)
    # Nobody's votes are final here, or a careless majority could never be found out.
    ballot = Ballot(disputed, shares, weights, np.ones(len(weights), bool))
    while rounds < options.max_iter:
        has_weights = rounds or seen_before.any()
        truth = ballot.evidence() if has_weights else em.with_known(disputed, shares)
        wrong, seen = _errors(em.count_confusion(disputed, truth))
        weights = _weights(wrong + wrong_before, seen + seen_before)
        before, ballot, rounds = ballot.weights, replace(ballot, weights=weights), rounds + 1
        if np.abs(weights - before).max() < options.tol:
            return weights, rounds, True
    return weights, rounds, False


def _weights(wrong: np.ndarray, seen: np.ndarray) -> np.ndarray:
    odds = (seen - wrong + _PRIOR_VOXELS / 2) / (wrong + _PRIOR_VOXELS / 2)
    return np.log(_ODDS * odds).clip(min=_LEAST_WEIGHT)


def _errors(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each rater's wrong answers and all answers, from (raters, true, observed) counts."""
    seen = counts.sum(axis=(1, 2))
    return seen - np.einsum("rii->r", counts), seen


def _marked_errors(ratings: fusion.Ratings, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same, without the background that was rightly left alone."""
    wrong, seen = _errors(counts)
    if ratings.from_images and 0 in ratings.classes:
        background = ratings.classes.index(0)
        seen = seen - counts[:, background, background]
    return wrong, seen


def _earlier_disputes(ratings: fusion.Ratings) -> tuple[np.ndarray, np.ndarray]:
    """Each rater's wrong answers in the rater prior, and the disputed voxels that they fell among.

    A prior does not say which voxels were disputed. Three typical raters would dispute about three
    times as many as one gets wrong.
    """
    if ratings.rater_prior is None:
        return np.zeros(len(ratings.raters)), np.zeros(len(ratings.raters))
    wrong, seen = _marked_errors(ratings, ratings.rater_prior)
    return wrong, np.maximum(wrong, seen * min(3 * wrong.sum() / max(seen.sum(), 1), 1))


def _careless_by_record(ratings: fusion.Ratings) -> np.ndarray:
    """(raters,) Those whom the known labels and the rater prior show to be far behind the best."""
    from fusion import em

    careless = np.zeros(len(ratings.raters), bool)
    records = [] if ratings.rater_prior is None else [ratings.rater_prior]
    if ratings.known is not None:
        records.append(em.count_confusion(ratings, em.one_hot(ratings.known, len(ratings.classes))))
    if records:
        wrong, seen = _marked_errors(ratings, np.sum(records, axis=0))
        judged = seen >= _LONG_RECORD
        rates = wrong[judged] / seen[judged]
        careless[judged] = rates >= max(_POOR_RECORD, _TIMES_WORSE * rates.min(initial=1))
    return careless
