"""Kinds of input, a package each, and in this folder's modules what they all build on.

`order.py` lists the kinds. The evaluators in each kind's `score.py`, and the statistics in its
`agreement.py`, are registered by being there.
"""

from fusion.core.declarations import KindDeclaration
from fusion.core.hooks import defined_in, hookimpl
from fusion.core.interfaces import Evaluator
from fusion.core.statistic import Statistic


@hookimpl
def fusion_kinds() -> list[KindDeclaration]:
    from fusion.kinds.order import built_in_kinds  # Each kind imports this package.

    return built_in_kinds()


@hookimpl
def fusion_evaluators() -> list[Evaluator]:
    from fusion.kinds.f_score import FScore  # Only scoring needs it.

    return [FScore(), *defined_in(__name__, Evaluator, submodule="score")]


@hookimpl
def fusion_statistics() -> list[Statistic]:
    return defined_in(__name__, Statistic, submodule="agreement")
