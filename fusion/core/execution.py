"""What one call of `fuse` has at its disposal, apart from its inputs."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fusion.core.workers import Workers


@dataclass(eq=False)
class Execution:
    """The workers, the planned outputs and the held resources of one call.

    Attributes:
        workers: Where independent pieces of work are run.
        output: Where the result will be saved, if the caller has said.
        output_files: Every file that will be written, unless the output is a folder that exists.
        extra_outputs: The names of the extra outputs that will be saved.
        until_saved: Locks and other resources that are held until the result has been saved.
    """

    workers: Workers = field(default_factory=Workers)
    output: Path | None = None
    output_files: Sequence[Path] = ()
    extra_outputs: Sequence[str] = ()
    until_saved: ExitStack = field(default_factory=ExitStack)

    def __reduce__(self) -> tuple[Any, ...]:
        """Give a worker an empty one, so that work which was sent out is not sent out again."""
        return Execution, ()
