"""Many images, rated by overlapping sets of raters."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from fusion.interfaces import Feature, Observation
from fusion.observations.label_maps import LabelMaps
from fusion.observations.legend import Legend
from fusion.observations.patterns import rank_rows
from fusion.observations.ratings import Ratings
from fusion.observations.vote_tables import EarlierRaters, VoteTable, to_ratings


@dataclass(frozen=True, eq=False)
class Study(Observation):
    """Holds each image's vote patterns. `load` reads an image again when it is to be painted.

    `endings` are the images' formats. The pooled `ratings` share each rater across images.
    """

    kind: ClassVar[str] = "studies"

    tables: dict[str, VoteTable]
    endings: dict[str, str]
    load: Callable[[str], LabelMaps]
    legends: dict[int, Legend]
    earlier: EarlierRaters | None = None

    @cached_property
    def _pooled(self) -> tuple[Ratings, dict[str, np.ndarray]]:
        """The pooled ratings, and for each image the item that each of its patterns became."""
        groups = defaultdict(list)
        for name, table in self.tables.items():
            if len(table.counts):
                groups[table.raters].append(name)
        merged, offset = [], 0
        items = {name: np.zeros(0, np.int32) for name in self.tables}
        for names in groups.values():
            parts = [self.tables[name] for name in names]
            table, rows = _merged(parts)
            ends = np.cumsum([len(part.counts) for part in parts])
            items.update(zip(names, np.split(rows + offset, ends[:-1]), strict=True))
            merged.append(table)
            offset += len(table.counts)
        return to_ratings(merged, self.earlier), items

    @property
    def ratings(self) -> Ratings:
        return self._pooled[0]

    def maps_of(self, image: str) -> LabelMaps:
        return replace(self.load(image), earlier=self.earlier)

    def items_of(self, image: str) -> np.ndarray:
        return self._pooled[1][image]

    def features(self) -> frozenset[Feature]:
        return self.ratings.features()

    def reduced(self) -> Ratings:
        return self.ratings


def _merged(tables: list[VoteTable]) -> tuple[VoteTable, np.ndarray]:
    """One table for images with the same raters, and where each of their rows went."""
    votes = np.concatenate([table.votes for table in tables])
    known = np.concatenate([table.known for table in tables])
    rows, examples = rank_rows([*votes.T, known])
    counts = np.bincount(rows, np.concatenate([table.counts for table in tables])).astype(np.int64)
    return replace(tables[0], votes=votes[examples], counts=counts, known=known[examples]), rows
