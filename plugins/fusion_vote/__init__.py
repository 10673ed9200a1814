"""Methods that count votes."""

import fusion
from fusion_vote.mean import Mean
from fusion_vote.median import Median
from fusion_vote.simple import Simple
from fusion_vote.vote import Vote


@fusion.hookimpl
def fusion_fusers() -> list[fusion.Fuser]:
    return [Mean(), Median(), Vote(), Simple()]
