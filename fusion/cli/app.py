"""The commands, put together and run."""

import importlib
import logging
import sys
from collections.abc import Callable, Sequence
from typing import Annotated, NoReturn

import numpy as np
import typer

from fusion import FusionError, __version__
from fusion.cli import compare, fuse, listing, score
from fusion.cli.arguments import with_declared
from fusion.cli.help import Command, Group
from fusion.cli.streams import native_noise_hidden
from fusion.cli.terminal import complain, warnings_as_lines
from fusion.core import registry
from fusion.core.lazy import LazyModule

_COMMANDS: dict[str, Callable[..., None]] = {
    "fuse": fuse.fuse,
    "score": score.score,
    "compare": compare.compare,
}
# These log the faults, in files and in connections, that we then report once.
_OF_DASK = ("batched", "client", "comm.core", "comm.tcp", "core", "utils", "utils_comm")
_QUIETED = (
    "nibabel.global",
    "tifffile",
    "asyncio",
    "tornado.application",
    *(f"distributed.{name}" for name in _OF_DASK),
)
_FOR_NIBABEL = (".nii", ".nii.gz", ".mgz")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fusion {__version__}")
        raise typer.Exit


def _fusion(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Raters disagree. Estimate the truth, how sure it is, and how good each rater is.

    \b
    Try it:
      fusion simulate volumes -o example
      fusion fuse example/rater*.nii.gz -o consensus.nii.gz
      fusion score consensus.nii.gz --truth example/truth.nii.gz
    """


def _app(first_word: str) -> typer.Typer:
    """Built on each run, since the flags depend on the plugins that are installed."""
    app = typer.Typer(
        cls=Group,
        callback=_fusion,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    is_known = first_word in _COMMANDS  # and then the others need not be built
    for name in [first_word] if is_known else _COMMANDS:
        app.command(cls=Command)(with_declared(_COMMANDS[name], name))
    if not is_known:
        from fusion.cli import simulate

        app.add_typer(simulate.app, name="simulate")
        app.command(cls=Command)(listing.methods)
        app.command(cls=Command)(listing.plugins)
    return app


def prepare(arguments: Sequence[str]) -> None:
    """Import what the command is going to need."""
    with warnings_as_lines():
        registry.plugins()
    # scipy asks numpy for all that it has, and these take as long as the rest of scipy.sparse.
    for part in ("f2py", "testing"):
        vars(np).setdefault(part, LazyModule(f"numpy.{part}"))
    if "pydicom" not in sys.modules and any(word.endswith(_FOR_NIBABEL) for word in arguments):
        _import_nibabel()


def _import_nibabel() -> None:
    """As though pydicom were not installed.

    It would import pydicom, which takes longer than reading five images, only to parse a kind of
    header extension that Fusion does not look at. No other thread is running yet to be misled.
    """
    sys.modules["pydicom"] = None  # type: ignore[assignment]
    try:
        importlib.import_module("nibabel")
    finally:
        del sys.modules["pydicom"]


def run(arguments: Sequence[str]) -> NoReturn:
    for library in _QUIETED:
        logging.getLogger(library).disabled = True
    try:
        with warnings_as_lines(), native_noise_hidden():
            _app(arguments[0] if arguments else "")(arguments, prog_name="fusion")
    except FusionError as error:
        complain("Error", error)
        sys.exit(2)
    except MemoryError:
        complain("Error", "This input needs more memory than is free. Crop or split it.")
        sys.exit(2)
    sys.exit(0)
