"""Methods that learn a confusion matrix for each rater."""

import fusion


@fusion.hookimpl
def fusion_fusers() -> list[fusion.Fuser]:
    """Import this plugin's methods, which most commands do not need, and return them."""
    from fusion_staple.dawid_skene import DawidSkene, OneCoin
    from fusion_staple.staple import Staple
    from fusion_staple.stapler import Stapler

    return [Staple(), Stapler(), DawidSkene(), OneCoin()]
