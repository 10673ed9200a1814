"""Methods that count votes, or take a mean or a median."""

import fusion


@fusion.hookimpl
def fusion_fusers() -> list[fusion.Fuser]:
    """Import this plugin's methods, which most commands do not need, and return them."""
    from fusion_vote.mean import Mean
    from fusion_vote.median import Median
    from fusion_vote.simple import Simple
    from fusion_vote.vote import Vote

    return [Mean(), Median(), Vote(), Simple()]
