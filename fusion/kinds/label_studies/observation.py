"""Many label images, rated by overlapping sets of raters."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fusion.core.errors import FusionError
from fusion.core.estimate import LabelEstimate
from fusion.core.interfaces import Feature, Observation
from fusion.core.patterns import rank_rows
from fusion.core.ratings import Ratings
from fusion.formats.images.legend import Legend
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.vote_tables import EarlierRaters, VoteTable, to_ratings
from fusion.kinds.studies.plan import StudyPlan


@dataclass(frozen=True)
class StudyImage:
    """One image of a study, without its voxels.

    Attributes:
        votes: Its patterns of votes.
        load: Reads the image again, when it is to be painted. It can be sent to a worker.
        fingerprint: A hash of its inputs, or None if a change in them could go unnoticed.
        scans: The name of each rater's scan, if the raters are atlases.
    """

    votes: VoteTable
    load: Callable[[], LabelMaps]
    fingerprint: str | None
    scans: dict[str, str] = field(default_factory=dict)


class _Pool(NamedTuple):
    """The ratings of all images, and for each image the item that each of its patterns became."""

    ratings: Ratings
    items_by_image: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class LabelStudy(Observation[LabelEstimate]):
    """Each image's patterns of votes. The pooled `ratings` share each rater across images.

    Attributes:
        plan: The study's cases and files.
        images: The images that could be read, by name.
        legends: The labels' names.
        earlier: The raters' figures from --rater-prior.
        legends_by_seg: The labels' names for each seg- entity, if BIDS folders hold several
            segmentations that number their labels differently.
    """

    kind: ClassVar[str] = "studies"

    plan: StudyPlan
    images: dict[str, StudyImage]
    legends: dict[int, Legend]
    earlier: EarlierRaters | None = None
    legends_by_seg: dict[str, dict[int, Legend]] = field(default_factory=dict)

    def without(self, failures: Mapping[str, FusionError]) -> "LabelStudy":
        """Drop the images that have failed, with a warning. Raise if none is left."""
        plan = self.plan.without(failures)
        return replace(self, plan=plan, images={name: self.images[name] for name in plan.cases})

    @cached_property
    def _pool(self) -> _Pool:
        """Merge the patterns of the images that have the same raters, and join them all."""
        names_by_raters = defaultdict(list)
        for name, image in self.images.items():
            if len(image.votes.counts):
                names_by_raters[image.votes.raters].append(name)

        merged_tables = []
        items_by_image = {name: np.zeros(0, np.int32) for name in self.images}
        first_item = 0
        for names in names_by_raters.values():
            tables = [self.images[name].votes for name in names]
            merged, new_rows = _merged(tables)
            ends = np.cumsum([len(table.counts) for table in tables])
            items = np.split(new_rows + first_item, ends[:-1])
            items_by_image.update(zip(names, items, strict=True))
            merged_tables.append(merged)
            first_item += len(merged.counts)
        return _Pool(to_ratings(merged_tables, self.earlier), items_by_image)

    @property
    def ratings(self) -> Ratings:
        return self._pool.ratings

    def items_of(self, image: str) -> np.ndarray:
        """Return the item of the pooled ratings that each of an image's patterns is."""
        return self._pool.items_by_image[image]

    def maps_of(self, image: str) -> LabelMaps:
        """Read one image's voxels again."""
        return replace(self.images[image].load(), earlier=self.earlier)

    @property
    def fixed_labels(self) -> set[int]:
        """The labels of the voxels that are not fused, because they are known or masked."""
        return {label for image in self.images.values() for label in image.votes.fixed}

    @property
    def has_scans(self) -> bool:
        return any(image.scans for image in self.images.values())

    def without_scans(self) -> "LabelStudy":
        """Return the study of the atlases' labels alone."""
        if not self.has_scans:
            return self
        images = {
            name: replace(image, load=partial(_labels_alone, image.load), scans={})
            for name, image in self.images.items()
        }
        return replace(self, images=images)

    def features(self) -> frozenset[Feature]:
        features = self.ratings.features()
        return features | {"scans"} if self.has_scans else features

    def reduced(self) -> Observation:
        """Return the pooled ratings. With scans, return the first image, which stands for all."""
        return self._first_image if self.has_scans else self.ratings

    @cached_property
    def _first_image(self) -> LabelMaps:
        return self.maps_of(next(iter(self.images)))


def _labels_alone(load_atlases: Callable[[], Any]) -> LabelMaps:
    return load_atlases().without_scans()


def _merged(tables: list[VoteTable]) -> tuple[VoteTable, np.ndarray]:
    """Make one table of the patterns of several, and return the row that each old row became."""
    votes = np.concatenate([table.votes for table in tables])
    known = np.concatenate([table.known for table in tables])
    old_counts = np.concatenate([table.counts for table in tables])
    new_rows, examples = rank_rows([*votes.T, known])
    counts = np.bincount(new_rows, old_counts).astype(np.int64)
    merged = replace(tables[0], votes=votes[examples], counts=counts, known=known[examples])
    return merged, new_rows
