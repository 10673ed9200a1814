"""The `fusion` command. It parses its arguments, calls the API and prints.

Nothing slow is imported here, so that `main` is in charge of the process from its first moments.
"""

from collections.abc import Sequence

from fusion.cli import process
from fusion.cli.streams import guarded_streams, open_closed_streams


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and raise SystemExit with its status.

    Args:
        arguments: The words after `fusion`, from a program that embeds the command. Its process is
            then left as it was found. By default the words come from `sys.argv`, and the command
            takes charge of the process's signals, streams and garbage collection.
    """
    if arguments is None:
        _run_as_the_process()
    else:
        from fusion.cli.app import run

        run(arguments)


def _run_as_the_process() -> None:
    process.stop_at_once()
    open_closed_streams()
    process.respect_quota()
    with guarded_streams():
        with process.without_collection():
            from fusion.cli.app import load_plugins, run

            load_plugins()
        with process.stopped_by_unwinding():
            run(None)
