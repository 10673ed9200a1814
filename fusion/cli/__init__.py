"""The `fusion` command. It parses, calls the API and prints."""

import logging
import signal
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from fusion import FusionError, __version__
from fusion.cli import compare, fuse, listing, score, simulate
from fusion.cli.arguments import with_declared
from fusion.cli.help import Command, Group
from fusion.cli.terminal import complain, native_noise_hidden, warnings_as_lines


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


def _app() -> typer.Typer:
    """Built on each run, since the flags depend on the plugins that are installed."""
    app = typer.Typer(
        cls=Group,
        callback=_fusion,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for command in (fuse.fuse, score.score, compare.compare):
        app.command(cls=Command)(with_declared(command, command.__name__))
    app.add_typer(simulate.app, name="simulate")
    app.command(cls=Command)(listing.methods)
    app.command(cls=Command)(listing.plugins)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    # These log the faults in files that we then report once.
    for library in ("nibabel.global", "tifffile"):
        logging.getLogger(library).disabled = True
    # Unwinding, rather than dying, removes half-written outputs.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with warnings_as_lines(), native_noise_hidden():
            _app()(arguments, prog_name="fusion")
    except FusionError as error:
        complain("Error", error)
        sys.exit(2)
    except MemoryError:
        complain("Error", "This input needs more memory than is free. Crop or split it.")
        sys.exit(2)
