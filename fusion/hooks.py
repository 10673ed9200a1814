"""The hooks that a module in the entry-point group `fusion.plugins` may implement."""

from collections.abc import Iterable

import pluggy

from fusion.interfaces import Evaluator, Fuser, Reader

hookspec = pluggy.HookspecMarker("fusion")
hookimpl = pluggy.HookimplMarker("fusion")


@hookspec
def fusion_fusers() -> Iterable[Fuser]:
    """Return the fusers that this plugin adds."""
    return ()


@hookspec
def fusion_evaluators() -> Iterable[Evaluator]:
    """Return the evaluators that this plugin adds."""
    return ()


@hookspec
def fusion_readers() -> Iterable[Reader]:
    """Return the readers that this plugin adds."""
    return ()
