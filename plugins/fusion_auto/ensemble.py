"""The median of several models of raters, held to the labels that were given."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import fusion
from fusion_auto import ebcc, voices
from fusion_auto.tempering import design_effect, powered

# The correlation assumed between ratings of one item. It lowers confidence, and moves no label.
# On the nine public crowds the calibration error is 0.080 at 0.1, and under 0.06 at 0.2.
_CORRELATION = 0.2
# A label that someone gave keeps this much probability, even if most members rule it out.
_LEAST_CHANCE = 1e-12


@dataclass(frozen=True)
class EnsembleOptions(fusion.LabelOptions):
    max_iter: int = fusion.option(2000, "The most iterations of each member.", at_least=1)
    tol: float = fusion.option(1e-3, "Each member's stopping tolerance.", at_least=0)
    members: str = fusion.option(
        "dawid-skene,one-coin,ebcc", "Methods that have max_iter and tol, separated by commas."
    )


class Ensemble(fusion.Fuser):
    """The median probabilities of dawid-skene, one-coin and ebcc.

    Each fails on some tables: the first where raters err together, the second where they are
    biased, the third where they give few labels. Two seldom fail on the same one. The result is
    always a label that someone gave the item, and one rater's repeats count as one voice.

    Dawid and Skene (1979), Applied Statistics 28, 20-28.
    Li, Rubinstein and Cohn (2019), International Conference on Machine Learning, 3886-3895.

    Example: fusion fuse ratings.csv -m ensemble -o labels.csv
    """

    name = "ensemble"
    accepts = (fusion.Ratings,)
    supports = frozenset({"missing", "repeated", "known", "rater-prior"})
    Options = EnsembleOptions

    def suits(self, observation: fusion.Ratings) -> bool:
        return len(observation.classes) <= ebcc.MOST_CLASSES

    def fuse(
        self, observation: fusion.Ratings, options: EnsembleOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        from fusion import em

        ratings = voices.one_voice_each(observation)
        stopping = {"max_iter": options.max_iter, "tol": options.tol}
        # One member's doubts about itself are what the others are there for.
        members = [
            context.quietly().run(name.strip(), ratings, **stopping)
            for name in options.members.split(",")
        ]
        shares = em.vote_shares(ratings)
        labels: Any = sum((member.posterior for member in members), shares)
        labels.sort_indices()
        item = voices.row_of_entries(labels)
        votes, *opinions = (
            table[item, labels.indices] for table in (shares, *(m.posterior for m in members))
        )
        median = np.maximum(np.median(opinions, axis=0), _LEAST_CHANCE * (votes > 0))
        model = voices.scaled_to_one(labels, median)

        tempered = powered(model, 1 / design_effect(ratings.sizes, _CORRELATION))
        trust = voices.model_share(shares, ratings.sizes)[item]
        chances = voices.with_values(labels, trust * tempered.data + (1 - trust) * votes)
        counted = em.with_known(ratings, voices.held_to(model, votes > 0))
        return fusion.LabelEstimate(
            em.with_known(ratings, voices.held_to(chances, votes > 0)),
            em.count_confusion(observation, counted, compact=True),
            converged=all(member.converged for member in members),
            iterations=max(member.iterations for member in members),
        )
