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
    """The raters' masks of several structures. A method sees one structure at a time.

    Attributes:
        grid: The grid that all the masks are on.
        legends: Each structure's name and colour, by its value.
        masks: The raters' masks of each structure, by its value. Their labels are 0 and 1.
    """

    kind: ClassVar[str] = "overlapping structures"

    grid: Grid
    legends: dict[int, Legend]
    masks: dict[int, LabelMaps]

    @cached_property
    def ratings(self) -> Ratings:
        """The patterns of votes of all the structures together, as weighted items."""
        return to_ratings([maps.votes for maps in self.masks.values()])

    def reduced(self) -> Ratings:
        return self.ratings
