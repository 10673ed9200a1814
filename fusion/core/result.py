"""What every finished result holds. `fusion.kinds.result.Result` adds saving and reporting."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from fusion.core.interfaces import Outcome


@dataclass
class Provenance:
    """Where a result came from.

    Attributes:
        requested_method: The method that the user chose, which may have handed on to another.
        seed: The run's seed.
        inputs: A description of each input.
        flags: The flags, as the sidecar shows them.
        files: Every file that was read. Saving must not overwrite one.
        fuser: The `Fuser` that the user chose, which need not be installed.
        table_account: For a table, which column played which role and how much it held.
    """

    requested_method: str = ""
    seed: int = 0
    inputs: list[str] = field(default_factory=list)
    flags: dict[str, Any] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    fuser: Any = None
    table_account: dict[str, Any] = field(default_factory=dict)


@dataclass(kw_only=True, eq=False)
class ResultInternals:
    """What Fusion's own modules know of a result, beyond its public attributes.

    A built-in kind subclasses this to hold its fit, such as the ratings and the estimate.
    """

    provenance: Provenance = field(default_factory=Provenance, repr=False)


def internal_field() -> Any:
    """Declare the `internal` field of a result, so that a subclass can give it a narrower type."""
    return field(default_factory=ResultInternals, repr=False)


@dataclass(kw_only=True, eq=False)
class ResultBase(Outcome):
    """The part of `Result` that needs no files."""

    #: The extra outputs that `save` takes by keyword. All but "raters" go on to `write`, and any
    #: result that has `raters` offers that one.
    extra_outputs: ClassVar[tuple[str, ...]] = ()

    warnings: list[str] = field(default_factory=list)
    internal: ResultInternals = internal_field()

    @property
    def raters(self) -> Mapping[str, Any]:
        """Each rater's figures, by name: a mapping or a dataclass of numbers and text for each."""
        return {}

    def summary(self) -> dict[str, Any]:
        """Return the counts that describe this kind of result, for the sidecar."""
        return {}

    @classmethod
    def check_names(cls, path: Path, extras: dict[str, Path]) -> None:
        """Raise `OutputError` if an output's ending does not suit what it would hold.

        Args:
            path: Where the result would go.
            extras: Where each extra output would go, by name.
        """
        return
