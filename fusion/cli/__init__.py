"""The `fusion` command. It parses, calls the API and prints.

Nothing slow is imported here, so that `main` is in charge of the process from its first moments.
"""

import sys
from collections.abc import Sequence

from fusion.cli import process
from fusion.cli.streams import guarded_streams, open_closed_streams


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command and exit. Given `arguments`, it is a guest in the caller's process."""
    if arguments is not None:
        from fusion.cli.app import run

        run(arguments)
    process.stop_at_once()
    open_closed_streams()
    process.respect_quota()
    with guarded_streams():
        with process.without_collection():
            from fusion.cli.app import prepare, run

            prepare(sys.argv[1:])
        with process.stopped_by_unwinding():
            run(sys.argv[1:])
