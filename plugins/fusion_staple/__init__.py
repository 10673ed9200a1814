"""Methods that learn a confusion matrix for each rater."""

import fusion
from fusion_staple.dawid_skene import DawidSkene, OneCoin
from fusion_staple.staple import Staple
from fusion_staple.stapler import Stapler


@fusion.hookimpl
def fusion_fusers() -> list[fusion.Fuser]:
    """Return the methods that this plugin provides."""
    return [Staple(), Stapler(), DawidSkene(), OneCoin()]
