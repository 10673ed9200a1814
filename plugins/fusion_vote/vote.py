"""Plurality vote."""

from dataclasses import dataclass

import numpy as np

import fusion


@dataclass(frozen=True)
class VoteOptions(fusion.LabelOptions):
    weights: dict[str, float] | None = fusion.option(
        None, "Weights by rater name, as in ann=2,bo=0.5. Raters not named have 1.", at_least=0
    )


class Vote(fusion.Fuser):
    """Each item takes the label with the most votes.

    A label's probability is its share of the (weighted) votes. Raters are measured against the
    fused labels.

    Example: fusion fuse ann.nii.gz bo.nii.gz cy.nii.gz -m vote -p weights=ann=2 -o out.nii.gz
    """

    name = "vote"
    accepts = (fusion.Ratings,)
    supports = frozenset({"missing", "repeated"})
    Options = VoteOptions

    def fuse(
        self, observation: fusion.Ratings, options: VoteOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        from fusion.em import vote_shares

        weights = _weights(observation, options.weights) if options.weights else None
        return fusion.LabelEstimate(vote_shares(observation, weights))


def _weights(ratings: fusion.Ratings, by_name: dict[str, float]) -> np.ndarray:
    for name in sorted(set(by_name) - set(ratings.raters)):
        raise fusion.OptionError(
            f"vote: weights names '{name}', who is not a rater. "
            f"Raters have names such as {', '.join(ratings.raters[:6])}."
        )
    weights = np.array([by_name.get(name, 1.0) for name in ratings.raters])
    if not np.maximum.reduceat(weights[ratings.rater], ratings.starts[:-1]).all():
        raise fusion.OptionError(
            "vote: some items have only raters of weight 0. Give one of them a small weight."
        )
    return weights / weights.max()
