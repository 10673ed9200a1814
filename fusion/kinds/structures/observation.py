"""The raters' masks of each structure, on one grid."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from fusion.core.interfaces import Observation
from fusion.core.ratings import Ratings
from fusion.formats.images.grid import Grid
from fusion.formats.images.legend import Legend
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.vote_tables import to_ratings


@dataclass(frozen=True, eq=False)
class Structures(Observation):
    """A method sees one of `masks` at a time. Both mappings are by the structure's value."""

    kind: ClassVar[str] = "overlapping structures"

    grid: Grid
    legends: dict[int, Legend]
    masks: dict[int, LabelMaps]

    @cached_property
    def ratings(self) -> Ratings:
        """Of every voxel in every structure."""
        return to_ratings([maps.votes for maps in self.masks.values()])

    def reduced(self) -> Ratings:
        return self.ratings
