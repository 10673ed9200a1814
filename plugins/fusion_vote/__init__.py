"""Methods that count votes, or take a mean or a median."""

import fusion
from fusion_vote.mean import Mean
from fusion_vote.median import Median
from fusion_vote.simple import Simple
from fusion_vote.vote import Vote


@fusion.hookimpl
def fusion_fusers() -> list[fusion.Fuser]:
    """Return the methods that this plugin provides."""
    return [Mean(), Median(), Vote(), Simple()]
