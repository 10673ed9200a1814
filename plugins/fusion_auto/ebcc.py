"""Enhanced Bayesian classifier combination (EBCC), fitted by variational EM.

Each item has a true class and a subtype within that class. Each rater has a confusion row for every
(class, subtype) pair, so raters may all find one subtype hard and err together on it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import fusion

# The Dirichlet prior of a confusion row has these pseudo-counts for the right label, and for each
# wrong one.
_CORRECT_PSEUDO_COUNT = 4.0
_WRONG_PSEUDO_COUNT = 1.0
# The Dirichlet prior of a class's subtypes shares this pseudo-count among them.
_SUBTYPE_PSEUDO_COUNT = 0.1
# With more classes than this, the dense matrices take minutes, and the priors outweigh the ratings.
MOST_CLASSES = 256
# An input is refused if the posterior or the confusion matrices would have more cells than this.
_MOST_CELLS = 5e7
# This log-probability rules a class out for an item that is known to have another.
_RULED_OUT = -1e9


@dataclass(frozen=True)
class EbccOptions(fusion.LabelOptions):
    """The options of `ebcc`."""

    subtypes: int = fusion.option(
        3, "How many kinds of item each class may have.", at_least=1, at_most=50
    )
    max_iter: int = fusion.option(2000, "The most iterations.", at_least=1)
    tol: float = fusion.option(1e-3, "Stop when no probability moves by this much.", at_least=0)


class Ebcc(fusion.Fuser):
    """Allows for raters who err together, by giving each class subtypes with their own confusions.

    It is fitted by variational Bayes. The fit starts from how strongly each item was voted for,
    rather than at random.

    Li, Rubinstein and Cohn (2019), Exploiting worker correlation for label aggregation in
    crowdsourcing, ICML.

    Example: fusion fuse ratings.csv -m ebcc -o labels.csv
    """

    name = "ebcc"
    accepts = (fusion.Ratings,)
    supports = frozenset({"missing", "repeated", "known", "rater-prior"})
    Options = EbccOptions

    def suits(self, observation: fusion.Ratings) -> bool:
        """Return whether there are few enough classes for dense confusion matrices."""
        return len(observation.classes) <= MOST_CLASSES

    def fuse(
        self, observation: fusion.Ratings, options: EbccOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        """Run variational EM until no item's class probabilities move by `tol`."""
        from fusion import em

        ratings = observation
        _check_size(ratings, options.subtypes)
        # The vote stands in for the first E-step.
        class_posterior = em.with_known(ratings, em.vote_shares(ratings)).T.toarray()
        joint_posterior = _split_into_subtypes(class_posterior, options.subtypes)
        model = _SubtypeModel(ratings, options.subtypes, votes=class_posterior)

        for iteration in range(1, options.max_iter + 1):
            previous_posterior = class_posterior

            parameters = model.m_step(joint_posterior, class_posterior)
            joint_posterior = model.e_step(parameters)
            class_posterior = joint_posterior.sum(axis=1)
            context.progress("Estimating", iteration)

            converged = bool(np.abs(class_posterior - previous_posterior).max() < options.tol)
            if converged:
                break

        posterior = em.with_known(ratings, class_posterior.T)
        return fusion.LabelEstimate(
            posterior=posterior,
            counts=em.count_confusion(ratings, posterior),
            converged=converged,
            iterations=iteration,
        )


class _ExpectedLogs(NamedTuple):
    """The expected logarithms of the parameters, under their Dirichlet posteriors.

    Attributes:
        confusion: (raters, observed, true, subtypes) For the probability of each rater's label.
        mixing: (classes, subtypes) For the prior probability of each pair, up to a constant.
    """

    confusion: np.ndarray
    mixing: np.ndarray


class _SubtypeModel:
    """The data and priors of EBCC, with its two variational updates.

    Items are on the last axis. A class posterior has the shape (classes, items), and a joint
    posterior has the shape (classes, subtypes, items).
    """

    def __init__(self, ratings: fusion.Ratings, n_subtypes: int, votes: np.ndarray) -> None:
        """Set up the priors. That of the classes comes from `votes`, a class posterior."""
        from fusion import em

        self.n_raters = len(ratings.raters)
        self.n_classes = len(ratings.classes)
        self.n_subtypes = n_subtypes
        self.answers = em.answer_matrix(ratings)
        self.item_counts = ratings.counts

        known = np.full(ratings.n_items, -1) if ratings.known is None else ratings.known
        is_ruled_out = (known >= 0) & (known != np.arange(self.n_classes)[:, None])
        self.known_penalty = np.where(is_ruled_out, _RULED_OUT, 0)[:, None]

        # Known items count towards the confusion matrices, but not towards the class prior.
        self.unknown_counts = ratings.counts * (known < 0)
        # Each class's pseudo-count is its size by the vote, plus one so that it is never 0.
        self.class_pseudo_counts = votes @ self.unknown_counts + 1

        # These pseudo-counts have the shape (raters, observed, true), and apply to every subtype.
        one_matrix = np.where(np.eye(self.n_classes), _CORRECT_PSEUDO_COUNT, _WRONG_PSEUDO_COUNT)
        self.confusion_pseudo_counts = np.tile(one_matrix, (self.n_raters, 1, 1))
        if ratings.rater_prior is not None:
            rater_prior = np.asarray(ratings.rater_prior)  # With many classes it is sparse.
            self.confusion_pseudo_counts += rater_prior.transpose(0, 2, 1) / n_subtypes

    def m_step(self, joint_posterior: np.ndarray, class_posterior: np.ndarray) -> _ExpectedLogs:
        """Update the parameters' Dirichlet posteriors, and return their expected logarithms."""
        from scipy.special import digamma

        n_pairs = self.n_classes * self.n_subtypes
        expected_items = (joint_posterior * self.item_counts).reshape(n_pairs, -1)

        confusion_counts = (self.answers.T @ expected_items.T).reshape(
            self.n_raters, self.n_classes, self.n_classes, self.n_subtypes
        )
        confusion_counts += self.confusion_pseudo_counts[..., None]
        log_confusion = _dirichlet_expected_log(confusion_counts)

        subtype_counts = expected_items.sum(axis=1).reshape(self.n_classes, self.n_subtypes)
        subtype_counts += _SUBTYPE_PSEUDO_COUNT / self.n_subtypes
        class_counts = self.class_pseudo_counts + class_posterior @ self.unknown_counts
        # The classes' normalising term is the same for all, so the E-step does not need it.
        log_mixing = _dirichlet_expected_log(subtype_counts) + digamma(class_counts)[:, None]
        return _ExpectedLogs(log_confusion, log_mixing)

    def e_step(self, parameters: _ExpectedLogs) -> np.ndarray:
        """Return the joint posterior of each item's class and subtype."""
        from fusion import em

        n_pairs = self.n_classes * self.n_subtypes
        joint_shape = (self.n_classes, self.n_subtypes, -1)
        log_confusion_by_answer = parameters.confusion.reshape(-1, n_pairs)
        log_joint = np.ascontiguousarray((self.answers @ log_confusion_by_answer).T)
        log_joint = log_joint.reshape(joint_shape)
        log_joint += parameters.mixing[..., None]
        log_joint += self.known_penalty
        joint_posterior, _ = em.responsibilities(log_joint.reshape(n_pairs, -1))
        return joint_posterior.reshape(joint_shape)


def _check_size(ratings: fusion.Ratings, n_subtypes: int) -> None:
    """Refuse an input whose dense posterior or confusion matrices would be too large."""
    n_classes = len(ratings.classes)
    posterior_cells = ratings.n_items * n_classes * n_subtypes
    confusion_cells = len(ratings.raters) * n_classes**2 * n_subtypes
    if max(posterior_cells, confusion_cells) > _MOST_CELLS:
        raise fusion.OptionError("ebcc would need too much memory here. Use -m dawid-skene.")


def _split_into_subtypes(class_posterior: np.ndarray, n_subtypes: int) -> np.ndarray:
    """Turn a (classes, items) posterior into a joint one of shape (classes, subtypes, items).

    A class's probability p is split in the proportions of Binomial(n_subtypes - 1, p). So the first
    subtype takes the weakly voted items, and the last takes the strongly voted ones.
    """
    from scipy.special import comb

    p = class_posterior[:, None]
    subtype = np.arange(n_subtypes)[:, None]
    n_trials = n_subtypes - 1
    return p ** (subtype + 1) * (1 - p) ** (n_trials - subtype) * comb(n_trials, subtype)


def _dirichlet_expected_log(counts: np.ndarray) -> np.ndarray:
    """Return E[log p] for Dirichlet distributions whose parameters run along axis 1 of `counts`."""
    from scipy.special import digamma

    return digamma(counts) - digamma(counts.sum(axis=1, keepdims=True))
