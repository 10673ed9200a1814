"""The default method, and the methods that it is built from."""

import fusion
from fusion_auto.auto import Auto
from fusion_auto.ebcc import Ebcc
from fusion_auto.ensemble import Ensemble
from fusion_auto.local_vote import LocalVote
from fusion_auto.ordinal import Ordinal
from fusion_auto.robust_mean import RobustMean


@fusion.hookimpl
def fusion_fusers() -> list[fusion.Fuser]:
    return [Auto(), Ebcc(), Ensemble(), LocalVote(), Ordinal(), RobustMean()]
