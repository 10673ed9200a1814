"""Kinds of input, a package each. Its `kind.py` and `score.py` are registered by being here."""

from fusion.core.hooks import defined_in, hookimpl
from fusion.core.interfaces import Evaluator
from fusion.core.kind import Kind
from fusion.kinds.f_score import FScore


@hookimpl
def fusion_kinds() -> list[Kind]:
    return defined_in(__name__, Kind, ".kind")


@hookimpl
def fusion_evaluators() -> list[Evaluator]:
    return [FScore(), *defined_in(__name__, Evaluator, ".score")]
