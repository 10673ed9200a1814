"""The simplest things that a plugin can be built from: observations, evaluators and readers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, ClassVar, Generic, Literal, TypeVar

from fusion.core.options import NoOptions

#: Something in an observation that a fuser must declare support for, or else be refused it.
Feature = Literal[
    "missing",
    "repeated",
    "known",
    "rater-prior",
    "spatial-prior",
    "online",
    "scans",
    "soft",
    "anonymous",
]

OutcomeT = TypeVar("OutcomeT")


class Observation(Generic[OutcomeT]):
    """The raters' answers. Subclass it for a new kind of input.

    The type parameter, which may be left out, is what fusers return for this observation.
    """

    #: A plural noun, for messages.
    kind: ClassVar[str] = "observations"
    #: The method that `auto` runs on it.
    usual_method: ClassVar[str | None] = None

    def features(self) -> frozenset[Feature]:
        """Return what a fuser has to support in order to take this observation."""
        return frozenset()

    def reduced(self) -> Observation | None:
        """Return a simpler, equivalent observation, for fusers that do not accept this one."""
        return None


@dataclass(kw_only=True, eq=False)
class Outcome:
    """What every fuser reports about its run.

    Attributes:
        converged: False if the method stopped at its iteration cap.
        iterations: How many iterations it ran, or 0 if it does not iterate.
        details: Anything else to record. It goes to the sidecar, so it must suit JSON.
        method: The method's name, which Fusion fills in. If a fuser hands on another's outcome
            with the answer unchanged, the outcome keeps that other method's name.
        options: The values of that method's options, which Fusion fills in too.
    """

    converged: bool = True
    iterations: int = 0
    details: dict[str, Any] = field(default_factory=dict, repr=False)
    method: str = ""
    options: dict[str, Any] = field(default_factory=dict, repr=False)


def run_fields(outcome: Outcome) -> dict[str, Any]:
    """Return the fields that describe an outcome's run, to make another outcome of the same run."""
    return {declared.name: getattr(outcome, declared.name) for declared in fields(Outcome)}


@dataclass(frozen=True)
class Score:
    """An evaluator's figure.

    Attributes:
        value: The figure, or None where it is undefined.
        breakdown: The parts that it is made of, such as a figure for each label.
    """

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
        """Score a result against its truth.

        Args:
            pair: The result and the truth, which the kind has already lined up.
            options: An instance of `Options`.
        """


class Reader(ABC):
    """A file format for raters' answers, recognised by how the file's name ends."""

    #: The format's name, for messages.
    name: ClassVar[str]
    #: How the names of its files end, in lower case and from the dot.
    endings: ClassVar[tuple[str, ...]]

    @abstractmethod
    def read(self, path: Path) -> Any:
        """Read a file into what `fuse` takes: a data frame, one rater's image or an `Observation`.

        Args:
            path: A file that exists and is not empty.
        """
