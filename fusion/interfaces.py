"""What a plugin can be built from: observations, fusers, evaluators and readers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from fusion.options import NoOptions

if TYPE_CHECKING:
    from fusion.running import Context

Feature = Literal["missing", "repeated", "known", "rater-prior", "spatial-prior", "online"]


class Observation:
    """What the raters said. Subclass it for a new kind of input."""

    kind: ClassVar[str] = "observations"  # a plural noun, for messages

    def features(self) -> frozenset[Feature]:
        """What a fuser has to support in order to take this observation."""
        return frozenset()

    def reduced(self) -> Observation | None:
        """A simpler, equivalent observation, for fusers that do not accept this one."""
        return None


@dataclass(kw_only=True, eq=False)
class Outcome:
    """What every fuser reports. `details` goes to the sidecar, so it must suit JSON."""

    converged: bool = True
    iterations: int = 0
    details: dict[str, Any] = field(default_factory=dict, repr=False)
    # The core fills in these two. A fuser that hands on another's outcome keeps that one's.
    method: str = ""
    options: dict[str, Any] = field(default_factory=dict, repr=False)

    def _run(self) -> dict[str, Any]:
        """These fields, to make another outcome of the same run."""
        return {name: getattr(self, name) for name in Outcome.__dataclass_fields__}


class Fuser(ABC):
    """A fusion method. Its docstring and these declarations are its help and its checks.

    A fuser does no I/O, never prints, and leaves its observation unchanged.
    """

    name: ClassVar[str]
    accepts: ClassVar[tuple[type[Observation], ...]]
    supports: ClassVar[frozenset[Feature]] = frozenset()
    Options: ClassVar[type] = NoOptions

    def suits(self, observation: Any) -> bool:
        """Whether to offer this method, in `compare` and in advice, for an input it accepts."""
        return True

    @abstractmethod
    def fuse(self, observation: Any, options: Any, context: Context) -> Outcome:
        """Return a `LabelEstimate` for categorical data, and otherwise a `Result`."""


@dataclass(frozen=True)
class Score:
    """An evaluator's figure, None where it is undefined, and the parts that it is made of."""

    value: float | None
    breakdown: dict[str, Any] = field(default_factory=dict)


class Evaluator(ABC):
    """A measure of how close a result is to the truth."""

    name: ClassVar[str]
    accepts: ClassVar[tuple[type, ...]]  # kinds of pair, such as LabelPair
    Options: ClassVar[type] = NoOptions

    @abstractmethod
    def evaluate(self, pair: Any, options: Any) -> Score:
        """Score a result that the core has already lined up with its truth."""


class Reader(ABC):
    """A file format for raters' answers, recognised by how the file's name ends."""

    name: ClassVar[str]
    endings: ClassVar[tuple[str, ...]]  # in lower case, from the dot

    @abstractmethod
    def read(self, path: Path) -> Any:
        """Return what `fuse` takes: a data frame, one rater's image, or an `Observation`."""
