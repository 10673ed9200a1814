"""Put the commands together, and run one."""

import importlib
import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, NoReturn

import typer

from fusion.cli.arguments import with_declared_flags
from fusion.cli.help import Command, Group
from fusion.cli.streams import native_noise_hidden
from fusion.cli.terminal import complain, warnings_as_lines
from fusion.core import registry
from fusion.core.errors import FusionError
from fusion.version import __version__

#: The exit status when the input, an option or an output is refused.
REFUSED = 2

# The commands whose flags come from the installed kinds. Each is in the module of its name.
_COMMANDS_WITH_FLAGS = ("fuse", "agree", "score", "compare")
# These log faults in files and in connections, which the command goes on to report once itself.
_NOISY_LOGGERS = (
    "nibabel.global",
    "tifffile",
    "asyncio",
    "tornado.application",
    "distributed.batched",
    "distributed.client",
    "distributed.comm.core",
    "distributed.comm.tcp",
    "distributed.core",
    "distributed.utils",
    "distributed.utils_comm",
)


def _show_version(is_asked_for: bool) -> None:
    if is_asked_for:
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
      fusion agree example/rater*.nii.gz
      fusion score consensus.nii.gz --truth example/truth.nii.gz
    """


def build_app(first_word: str = "") -> typer.Typer:
    """Build the application. This is done on each run, as its flags depend on the plugins.

    Args:
        first_word: The first argument. If it names a command, the others may be left out.
    """
    app = typer.Typer(
        cls=Group,
        callback=_fusion,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    add_command = app.command(cls=Command)
    if first_word in _COMMANDS_WITH_FLAGS:  # Importing the other commands would only take time.
        add_command(_command_with_flags(first_word))
        return app

    from fusion.cli import listing, simulate

    for name in _COMMANDS_WITH_FLAGS:
        add_command(_command_with_flags(name))
    app.add_typer(simulate.app, name="simulate")
    add_command(listing.methods)
    add_command(listing.plugins)
    return app


def _command_with_flags(name: str) -> Callable[..., None]:
    module = importlib.import_module(f"fusion.cli.{name}")
    return with_declared_flags(getattr(module, name), name)


def load_plugins() -> None:
    """Import the installed plugins, and print a warning for any that is faulty."""
    with warnings_as_lines():
        registry.plugins()


def run(arguments: Sequence[str] | None) -> NoReturn:
    """Run the command that the arguments name, and exit.

    Args:
        arguments: The words after `fusion`. If they are None, typer takes them from `sys.argv`.
            Only then does it expand patterns such as rater*.nii on Windows, whose shells do not.
    """
    words = sys.argv[1:] if arguments is None else arguments
    owns_process = arguments is None
    try:
        with _loggers_quieted(keep_quiet=owns_process), warnings_as_lines(), native_noise_hidden():
            app = build_app(words[0] if words else "")
            app(arguments, prog_name="fusion")
    except FusionError as error:
        if not _is_from_interrupt(error):
            complain("Error", error)
        sys.exit(REFUSED)
    except MemoryError:
        complain("Error", "This input needs more memory than is free. Crop or split it.")
        sys.exit(REFUSED)
    sys.exit(0)


def _is_from_interrupt(error: BaseException | None) -> bool:
    """Tell whether an error began as Ctrl-C, which some libraries turn into an error of theirs."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


@contextmanager
def _loggers_quieted(keep_quiet: bool) -> Iterator[None]:
    """Silence the noisy loggers for the block, and then put them back as they were.

    Args:
        keep_quiet: Leave them silent, for a process that is about to end. Dask's threads may go on
            logging a lost connection until it has.
    """
    loggers = [logging.getLogger(name) for name in _NOISY_LOGGERS]
    were_disabled = [logger.disabled for logger in loggers]
    for logger in loggers:
        logger.disabled = True
    try:
        yield
    finally:
        if not keep_quiet:
            for logger, was_disabled in zip(loggers, were_disabled, strict=True):
                logger.disabled = was_disabled
