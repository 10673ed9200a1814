"""Label fusion: from raters who disagree to the truth, its certainty and each rater's quality.

The names in `__all__`, and those of the modules `em`, `simulate`, `testing` and `nipype`, are
public. No others are.
"""

from typing import TYPE_CHECKING

from fusion.version import __version__ as __version__

if TYPE_CHECKING:
    from fusion.public import *  # noqa: F403
else:
    # Loaded on first use, so that the command can set up its process before numpy is imported.

    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            import fusion.public as public

            globals().update({each: getattr(public, each) for each in ("__all__", *public.__all__)})
        if name not in globals():
            raise AttributeError(f"module 'fusion' has no attribute '{name}'")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
