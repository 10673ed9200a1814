"""Many images, rated by overlapping sets of raters."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fusion.core.errors import FusionError
from fusion.core.interfaces import Feature, Observation
from fusion.core.notices import warn
from fusion.core.patterns import rank_rows
from fusion.core.ratings import Ratings
from fusion.files.names import file_stems, image_ending
from fusion.formats.images.access import is_writable
from fusion.formats.images.legend import Legend
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.vote_tables import EarlierRaters, VoteTable, to_ratings

if TYPE_CHECKING:
    from fusion.core.estimate import LabelEstimate  # noqa: F401 (named in a base class)


@dataclass(frozen=True, kw_only=True)
class OutputName:
    """Attributes:
    stem, ending: An image's result, inside the study's folder.
    metadata: For its BIDS sidecar, if it has one.
    """

    stem: str
    ending: str
    metadata: dict[str, Any] | None = None


def output_names(first_files: Mapping[str, Path], are_paths: bool) -> dict[str, OutputName]:
    """For each image, in its first rater's format. `are_paths`: a / in a name makes a subfolder."""
    parts = {image: image.split("/") if are_paths else [image] for image in first_files}
    stems = file_stems({part for own in parts.values() for part in own})
    return {
        image: OutputName(
            stem="/".join(map(stems.__getitem__, parts[image])), ending=_ending_for(file)
        )
        for image, file in first_files.items()
    }


def _ending_for(file: Path) -> str:
    ending = image_ending(file)
    if ending.endswith(".dcm") or not ending:
        return ".seg.nrrd"  # which keeps names and codes, and needs no series
    if is_writable(ending):
        return ending
    return ".png" if ending in (".jpg", ".jpeg") else ".nii.gz"


@dataclass(frozen=True, kw_only=True)
class StudyImage(OutputName):
    """Attributes:
    load: Reads the image again, when it is to be painted. It can be sent to a worker.
    fingerprint: Stands for the inputs, unless we cannot be sure to notice a change in them.
    scans: The name of each rater's scan, if they are atlases.
    """

    load: Callable[[], LabelMaps]
    fingerprint: str | None
    scans: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Study(Observation["LabelEstimate"]):
    """Each image's vote patterns. The pooled `ratings` share each rater across images."""

    kind: ClassVar[str] = "studies"

    tables: dict[str, VoteTable]
    images: dict[str, StudyImage]
    legends: dict[int, Legend]
    earlier: EarlierRaters | None = None
    failed: dict[str, str] = field(default_factory=dict)
    datasets: dict[str, Path] = field(default_factory=dict)  # the BIDS folders that it came from
    # Where BIDS folders hold several segmentations: the names of each seg- entity's labels.
    legends_by_seg: dict[str, dict[int, Legend]] = field(default_factory=dict)

    def without(self, failures: Mapping[str, FusionError]) -> "Study":
        kept = [image for image in self.tables if image not in failures]
        return replace(
            self,
            tables={image: self.tables[image] for image in kept},
            images={image: self.images[image] for image in kept},
            failed={**self.failed, **report_failures(failures, len(kept))},
        )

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
        return replace(self.images[image].load(), earlier=self.earlier)

    def items_of(self, image: str) -> np.ndarray:
        return self._pooled[1][image]

    @property
    def has_scans(self) -> bool:
        return any(image.scans for image in self.images.values())

    def without_scans(self) -> "Study":
        images = {
            name: replace(image, load=partial(_labels_alone, image.load), scans={})
            for name, image in self.images.items()
        }
        return replace(self, images=images) if self.has_scans else self

    def features(self) -> frozenset[Feature]:
        return self.ratings.features().union(["scans"] if self.has_scans else [])

    def reduced(self) -> Observation:
        """With scans, a method is given one image at a time, and the first stands for all."""
        return self._first_image if self.has_scans else self.ratings

    @cached_property
    def _first_image(self) -> LabelMaps:
        return self.maps_of(next(iter(self.images)))


def _labels_alone(load: Callable[[], Any]) -> LabelMaps:
    return load().without_scans()


def report_failures(failures: Mapping[str, FusionError], others: int) -> dict[str, str]:
    """A bad image costs only itself. If no others are left, the run has failed."""
    for image, error in failures.items():
        if not others:
            raise error
        warn(f"Image {image} failed: {str(error).removeprefix(f'Image {image}: ')}")
    return {image: str(error) for image, error in failures.items()}


def _merged(tables: list[VoteTable]) -> tuple[VoteTable, np.ndarray]:
    """One table for images with the same raters, and where each of their rows went."""
    votes = np.concatenate([table.votes for table in tables])
    known = np.concatenate([table.known for table in tables])
    rows, examples = rank_rows([*votes.T, known])
    counts = np.bincount(rows, np.concatenate([table.counts for table in tables])).astype(np.int64)
    return replace(tables[0], votes=votes[examples], counts=counts, known=known[examples]), rows
