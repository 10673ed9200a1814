"""Methods that learn a confusion matrix for each rater."""

import fusion
from fusion_staple.staple import Staple


@fusion.hookimpl
def fusion_fusers() -> list[fusion.Fuser]:
    return [Staple()]
