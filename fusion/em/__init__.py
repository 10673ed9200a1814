"""Numerical parts that plugins share, most of them for expectation-maximisation (EM).

This package imports scipy, which is slow to load, so import it inside a fuser's `fuse`.
"""

from fusion.core.measurements import group_medians
from fusion.em.clustering import k_means
from fusion.em.confusion import ConfusionFit, ConfusionModel, fit_confusion, normalised
from fusion.em.counting import answer_matrix, count_confusion, even_errors
from fusion.em.expectation import Tally
from fusion.em.field import markov_field
from fusion.em.mixture import Cloud, responsibilities
from fusion.em.posteriors import (
    decide,
    one_hot,
    replace_rows,
    softmax,
    vote_shares,
    with_known,
)

__all__ = [
    "Cloud",
    "ConfusionFit",
    "ConfusionModel",
    "Tally",
    "answer_matrix",
    "count_confusion",
    "decide",
    "even_errors",
    "fit_confusion",
    "group_medians",
    "k_means",
    "markov_field",
    "normalised",
    "one_hot",
    "replace_rows",
    "responsibilities",
    "softmax",
    "vote_shares",
    "with_known",
]
