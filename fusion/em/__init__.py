"""Numerical parts that plugins share. This imports scipy, so import it when a fuser runs."""

from fusion.core.measurements import group_medians
from fusion.em.confusion import ConfusionFit, ConfusionModel, fit_confusion, normalised
from fusion.em.expectation import Tally
from fusion.em.field import markov_field
from fusion.em.mixture import Cloud, k_means, responsibilities
from fusion.em.posteriors import (
    answer_matrix,
    count_confusion,
    decide,
    even_errors,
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
