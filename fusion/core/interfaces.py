"""What a plugin can be built from: observations, fusers, evaluators, readers, formats."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, TypeVar

from fusion.core.errors import OutputError
from fusion.core.options import NoOptions

if TYPE_CHECKING:
    import numpy as np

    from fusion.core.running import Context
    from fusion.files.reading import Reading
    from fusion.formats.images.grid import Grid
    from fusion.formats.images.legend import Legend
    from fusion.formats.images.segments import Segment
    from fusion.formats.images.volume import Volume

Feature = Literal[
    "missing", "repeated", "known", "rater-prior", "spatial-prior", "online", "scans", "soft"
]


OutcomeT = TypeVar("OutcomeT")


class Observation(Generic[OutcomeT]):
    """What the raters said. Subclass it for a new kind of input.

    The type parameter, which may be left out, is what fusers return for it.
    """

    #: A plural noun, for messages.
    kind: ClassVar[str] = "observations"
    #: The method that `auto` runs on it.
    usual_method: ClassVar[str | None] = None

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

    #: What the user gives to `-m`.
    name: ClassVar[str]
    #: The types of observation that it takes.
    accepts: ClassVar[tuple[type[Observation], ...]]
    #: The untidy data that it honours. The core refuses the rest.
    supports: ClassVar[frozenset[Feature]] = frozenset()
    #: A frozen dataclass, whose fields are made with `option`.
    Options: ClassVar[type] = NoOptions

    def suits(self, observation: Any) -> bool:
        """Whether to offer this method, in `compare` and in advice, for an input it accepts."""
        return True

    @abstractmethod
    def fuse(self, observation: Any, options: Any, context: Context) -> Outcome:
        """Return a `LabelEstimate` or a `MeasurementEstimate` if one fits, or else a `Result`."""


@dataclass(frozen=True)
class Score:
    """An evaluator's figure, None where it is undefined, and the parts that it is made of."""

    value: float | None
    breakdown: dict[str, Any] = field(default_factory=dict)


class Evaluator(ABC):
    """A measure of how close a result is to the truth."""

    #: What the user gives to `-e`.
    name: ClassVar[str]
    #: The types of pair that it takes, such as `LabelPair`.
    accepts: ClassVar[tuple[type, ...]]
    #: A frozen dataclass, whose fields are made with `option`.
    Options: ClassVar[type] = NoOptions

    @abstractmethod
    def evaluate(self, pair: Any, options: Any) -> Score:
        """Score a result that the core has already lined up with its truth."""


class Reader(ABC):
    """A file format for raters' answers, recognised by how the file's name ends."""

    #: For messages.
    name: ClassVar[str]
    #: In lower case, from the dot.
    endings: ClassVar[tuple[str, ...]]

    @abstractmethod
    def read(self, path: Path) -> Any:
        """Return what `fuse` takes: a data frame, one rater's image, or an `Observation`."""


class ImageFormat(ABC):
    """An image file format, recognised by how the file's name ends. The longest ending wins."""

    #: For messages.
    name: ClassVar[str]
    #: In lower case, from the dot.
    endings: ClassVar[tuple[str, ...]]
    #: Those of the endings that keep the header and the voxels in separate files.
    paired_endings: ClassVar[tuple[str, ...]] = ()
    #: Whether its files record where the voxels lie, so that a grid's `affine` must come back.
    keeps_geometry: ClassVar[bool] = True
    #: The ending for an image of fractions, if this format holds only labels.
    fractions_ending: ClassVar[str | None] = None
    # Whether its files may hold structures that overlap.
    _has_segments: ClassVar[bool] = False

    @abstractmethod
    def read(self, path: Path, reading: Reading) -> Volume:
        """The stored values, indexed x, y, z. Open any companion file through `reading.file`."""

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        """Write labels or fractions exactly, or raise `OutputError`. Optional."""
        raise OutputError(f"{path.name}: Fusion reads {self.name}, but cannot write it.")

    def read_legends(self, path: Path, reading: Reading) -> dict[int, Legend]:
        """The names that a file gives its labels, without reading a large image. Optional."""
        return {}

    def check_grid(self, path: Path, grid: Grid) -> None:
        """Raise `OutputError`, before the work, if this grid cannot be written. Optional."""
        return

    def _write_segments(self, path: Path, segments: Sequence[Segment], grid: Grid) -> None:
        """For the formats that can hold overlapping structures."""
        raise NotImplementedError

    def _sample_reference(self, grid: Grid, folder: Path) -> Path | None:
        """For `fusion.testing`: a --reference on this grid, if the format needs one."""
        return None
