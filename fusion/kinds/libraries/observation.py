"""A library of atlases with its target, and the atlases that are chosen from it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from fusion.core.interfaces import Feature, Observation
from fusion.formats.images.grid import Grid
from fusion.kinds.atlases.observation import Atlases

#: The names under which an atlas's similarity is recorded: after each step of registration, or as
#: it was given if there is none.
AFFINE, DEFORMABLE, GIVEN = "affine", "deformable", "given"


@dataclass
class AtlasRecord:
    """What became of one atlas.

    Attributes:
        scan: The name of its scan.
        similarity: Its similarity to the target after each step that it completed, in order.
        used: Whether it is fused.
        failure: Why it did not register, if it did not.
    """

    scan: str
    similarity: dict[str, float] = field(default_factory=dict)
    used: bool = False
    failure: str | None = None

    @property
    def latest_similarity(self) -> float:
        """Its similarity after the last step that it completed, or -1 if it completed none."""
        return next(reversed(self.similarity.values()), -1.0)


@dataclass(frozen=True, eq=False)
class Choice:
    """The atlases that are to be fused, and how they were chosen.

    Attributes:
        atlases: The chosen atlases, on the target's grid.
        records: What became of each atlas of the library, by name.
        engine: The name of the engine that registered them, or None if they came registered.
    """

    atlases: Atlases
    records: dict[str, AtlasRecord]
    engine: str | None


@dataclass(frozen=True, eq=False)
class Library(Observation[Any]):
    """A library and its target. The long work of choosing waits until the outputs are checked.

    Attributes:
        grid: The target's grid.
        raters: The names of all the atlases.
        choose: Registers and chooses the atlases.
    """

    kind: ClassVar[str] = "atlas libraries"

    grid: Grid
    raters: tuple[str, ...]
    choose: Callable[[], Choice] = field(repr=False)

    @cached_property
    def choice(self) -> Choice:
        return self.choose()

    def features(self) -> frozenset[Feature]:
        return self.choice.atlases.features()

    def reduced(self) -> Atlases:
        return self.choice.atlases
