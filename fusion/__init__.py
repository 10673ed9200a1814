"""Label fusion: from raters who disagree to the truth, its certainty and each rater's quality.

The names in `__all__`, and those of the modules `em`, `simulate`, `testing` and `nipype`, are
public. No others are. `public.py` lists them.

Names are imported on first use. That lets the command set up its process before numpy is imported,
and spares it the modules that it does not need.
"""

import importlib
from typing import TYPE_CHECKING

from fusion.version import __version__ as __version__

# Every command needs these names, mostly because the plugins declare their methods with them. Each
# is imported on its own. Asking for any other public name imports them all.
_COMMON_NAMES = {
    "fusion.agreeing": ("agree",),
    "fusion.api": ("fuse",),
    "fusion.core.estimate": ("LabelEstimate",),
    "fusion.core.fuser": ("Fuser",),
    "fusion.core.hooks": ("hookimpl",),
    "fusion.core.interfaces": ("Observation",),
    "fusion.core.measurements": ("MeasurementEstimate", "Measurements"),
    "fusion.core.options": ("LabelOptions", "option"),
    "fusion.core.ratings": ("Ratings",),
    "fusion.core.running": ("Context",),
    "fusion.formats.images.grid": ("Grid",),
    "fusion.formats.images.volume": ("Volume",),
    "fusion.kinds.atlases.observation": ("Atlases",),
    "fusion.kinds.clicks.observation": ("Candidates", "Clicks", "Earlier"),
    "fusion.kinds.features.observation": ("Points",),
    "fusion.kinds.images.observation": ("LabelMaps",),
    "fusion.kinds.libraries.engine": ("RegistrationEngine",),
    "fusion.kinds.probabilities.observation": ("Probabilities",),
    "fusion.kinds.speakers.observation": ("AudioVisual",),
}


def _import_name(name: str) -> None:
    """Make a public name one of this module's globals, if there is such a name."""
    if name == "em":  # `from fusion import em` asks for it before it looks for the package.
        importlib.import_module("fusion.em")
        return
    for module_name, names in _COMMON_NAMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(module_name), name)
            return
    public = importlib.import_module("fusion.public")
    for public_name in ("__all__", *public.__all__):
        globals()[public_name] = getattr(public, public_name)


if TYPE_CHECKING:
    from fusion.public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            _import_name(name)
        if name not in globals():
            raise AttributeError(f"module 'fusion' has no attribute '{name}'")
        return globals()[name]

    def __dir__() -> list[str]:
        _import_name("__all__")
        return sorted(globals())
