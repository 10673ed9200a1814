"""Enhanced Bayesian classifier combination."""

from dataclasses import dataclass

import numpy as np

import fusion

# Dirichlet priors: on a right answer, on each wrong one, and on a class's subtypes together.
_RIGHT, _WRONG, _SUBTYPES = 4.0, 1.0, 0.1
# With more, its whole matrices take minutes, and their priors outweigh the ratings.
MOST_CLASSES = 256


@dataclass(frozen=True)
class EbccOptions(fusion.LabelOptions):
    subtypes: int = fusion.option(
        3, "How many kinds of item each class may have.", at_least=1, at_most=50
    )
    max_iter: int = fusion.option(2000, "The most iterations.", at_least=1)
    tol: float = fusion.option(1e-3, "Stop when no probability moves by this much.", at_least=0)


class Ebcc(fusion.Fuser):
    """Allows for raters who err together, by giving each class subtypes with their own confusions.

    Variational Bayes, started from how strongly each item was voted for rather than at random.

    Li, Rubinstein and Cohn (2019), Exploiting worker correlation for label aggregation in
    crowdsourcing, ICML.

    Example: fusion fuse ratings.csv -m ebcc -o labels.csv
    """

    name = "ebcc"
    accepts = (fusion.Ratings,)
    supports = frozenset({"missing", "repeated", "known", "rater-prior"})
    Options = EbccOptions

    def suits(self, observation: fusion.Ratings) -> bool:
        return len(observation.classes) <= MOST_CLASSES

    def fuse(
        self, observation: fusion.Ratings, options: EbccOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        from scipy.special import comb, digamma

        from fusion import em

        ratings, kinds, counts = observation, options.subtypes, observation.counts
        raters, classes = len(ratings.raters), len(ratings.classes)
        if max(ratings.n_items, raters * classes) * classes * kinds > 5e7:
            raise fusion.OptionError("ebcc would need too much memory here. Use -m dawid-skene.")
        answers = em.answer_matrix(ratings)
        chance = em.with_known(ratings, em.vote_shares(ratings)).T.toarray()  # (classes, items)
        known = np.full(ratings.n_items, -1) if ratings.known is None else ratings.known
        ruled_out = np.where((known >= 0) & (known != np.arange(classes)[:, None]), -1e9, 0)[
            :, None
        ]
        unknown = counts * (known < 0)
        class_prior = chance @ unknown + 1
        prior = np.where(np.eye(classes), _RIGHT, _WRONG) + np.zeros((raters, 1, 1))
        if ratings.rater_prior is not None:
            prior = prior + ratings.rater_prior.transpose(0, 2, 1) / kinds
        # Binomial shares: the first subtype takes the weakly voted items, and the last the rest.
        rank = np.arange(kinds)[:, None]
        joint = (
            chance[:, None] ** (rank + 1)
            * (1 - chance[:, None]) ** (kinds - 1 - rank)
            * comb(kinds - 1, rank)
        )

        for iteration in range(1, options.max_iter + 1):
            weighted = (joint * counts).reshape(classes * kinds, -1)
            said = (answers.T @ weighted.T).reshape(raters, classes, classes, kinds) + prior[
                ..., None
            ]
            logs = digamma(said) - digamma(said.sum(axis=1, keepdims=True))
            sizes = weighted.sum(axis=1).reshape(classes, kinds) + _SUBTYPES / kinds
            shares = digamma(sizes) - digamma(sizes.sum(axis=1, keepdims=True))
            shares += digamma(class_prior + chance @ unknown)[:, None]
            scores = np.ascontiguousarray((answers @ logs.reshape(raters * classes, -1)).T)
            scores = scores.reshape(joint.shape) + shares[..., None] + ruled_out
            joint = em.responsibilities(scores.reshape(classes * kinds, -1))[0].reshape(joint.shape)
            before, chance = chance, joint.sum(axis=1)
            context.progress("Estimating", iteration)
            if converged := np.abs(chance - before).max() < options.tol:
                break
        posterior = em.with_known(ratings, chance.T)
        return fusion.LabelEstimate(
            posterior,
            em.count_confusion(ratings, posterior),
            converged=bool(converged),
            iterations=iteration,
        )
