"""The mean of three models of raters."""

from dataclasses import dataclass
from typing import Any

import fusion
from fusion_auto.tempering import design_effect, powered

_MEMBERS = ("dawid-skene", "one-coin", "ebcc")
# The correlation assumed between ratings of one item. It lowers confidence, and moves no label.
_CORRELATION = 0.1


@dataclass(frozen=True)
class EnsembleOptions(fusion.LabelOptions):
    max_iter: int = fusion.option(2000, "The most iterations of each member.", at_least=1)
    tol: float = fusion.option(1e-3, "Each member's stopping tolerance.", at_least=0)


class Ensemble(fusion.Fuser):
    """The mean probabilities of dawid-skene, one-coin and ebcc.

    Each fails on some tables: the first where raters err together, the second where they are
    biased, the third where they give few labels. Two seldom fail on the same one.

    Dawid and Skene (1979), Applied Statistics 28, 20-28.
    Li, Rubinstein and Cohn (2019), International Conference on Machine Learning, 3886-3895.

    Example: fusion fuse ratings.csv -m ensemble -o labels.csv
    """

    name = "ensemble"
    accepts = (fusion.Ratings,)
    supports = frozenset({"missing", "repeated", "known", "rater-prior"})
    Options = EnsembleOptions

    def fuse(
        self, observation: fusion.Ratings, options: EnsembleOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        from fusion import em

        stopping = {"max_iter": options.max_iter, "tol": options.tol}
        # One member's doubts about itself are what the others are there for.
        members = [context.quietly().run(name, observation, **stopping) for name in _MEMBERS]
        posterior: Any = sum(member.posterior for member in members) / len(members)
        return fusion.LabelEstimate(
            powered(posterior, 1 / design_effect(observation.sizes, _CORRELATION)),
            em.count_confusion(observation, posterior),
            converged=all(member.converged for member in members),
            iterations=max(member.iterations for member in members),
        )
