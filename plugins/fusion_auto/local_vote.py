"""A vote in which weights and neighbouring voxels settle only what no majority does."""

from __future__ import annotations

from dataclasses import dataclass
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
        ballot = Ballot(ratings, careless)
        settling = Settling(weights, careless, options.mrf, options.foreground, tempering)
        # The power 0 keeps an even split a tie, so that it is counted and can be marked.
        powers = np.select([ballot.is_tie & uses_space, ballot.settled < 0], [0, tempering], 1)
        return fusion.LabelEstimate(
            powered(ballot.evidence(weights), powers),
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
    weights, rounds = np.full(len(disputed.raters), np.log(_ODDS)), 0
    if not disputed.n_items:
        return weights, rounds, True
    wrong_before, seen_before = _earlier_disputes(disputed)
    weights = _weights(wrong_before, seen_before)
    # Nobody's votes are final here, or a careless majority could never be found out.
    ballot = Ballot(disputed, np.ones(len(weights), bool))
    seen = ballot.right_answers(np.ones(ballot.shares.nnz))
    while rounds < options.max_iter:
        truth = ballot.chances(weights if rounds or seen_before.any() else None)
        wrong = seen - ballot.right_answers(truth)
        before, weights = weights, _weights(wrong + wrong_before, seen + seen_before)
        rounds += 1
        if np.abs(weights - before).max() < options.tol:
            return weights, rounds, True
    return weights, rounds, False


def _weights(wrong: np.ndarray, seen: np.ndarray) -> np.ndarray:
    odds = (seen - wrong + _PRIOR_VOXELS / 2) / (wrong + _PRIOR_VOXELS / 2)
    return np.log(_ODDS * odds).clip(min=_LEAST_WEIGHT)


def _marked_errors(ratings: fusion.Ratings, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each rater's wrong answers and all answers, from (raters, true, observed) counts.

    The background that was rightly left alone is not among them.
    """
    right, seen = counts.diagonal(0, 1, 2), counts.sum(axis=(1, 2))
    wrong = seen - right.sum(axis=1)
    if ratings.from_images and 0 in ratings.classes:
        seen = seen - right[:, ratings.classes.index(0)]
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
        certain = em.one_hot(ratings.known, len(ratings.classes))
        records.append(em.count_confusion(ratings, certain, compact=True))
    if records:
        wrong, seen = _marked_errors(ratings, sum(records[1:], records[0]))
        judged = seen >= _LONG_RECORD
        rates = wrong[judged] / seen[judged]
        careless[judged] = rates >= max(_POOR_RECORD, _TIMES_WORSE * rates.min(initial=1))
    return careless
