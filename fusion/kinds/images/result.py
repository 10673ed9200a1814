"""A fused label image."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from fusion.core import registry
from fusion.core.errors import EstimateWarning, OptionError, OutputError
from fusion.core.notices import progress, warn
from fusion.core.ratings import BACKGROUND, Label, Ratings
from fusion.core.text import listed
from fusion.files.names import image_ending
from fusion.formats.images import itk, nifti
from fusion.formats.images.access import check_image_name, write_image
from fusion.formats.images.grid import Grid
from fusion.formats.images.label_values import narrowest_type
from fusion.formats.images.legend import Legend
from fusion.kinds.images.doubts import image_doubts
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.refining import refined
from fusion.kinds.images.vote_tables import UNKNOWN, VoteTable
from fusion.kinds.ratings.labels import LabelResult
from fusion.kinds.ratings.performance import RaterPerformance
from fusion.kinds.result import Shown


def image_classes(ratings: Ratings, votes: VoteTable) -> tuple[Label, ...]:
    return tuple(sorted({*ratings.classes, *votes.fixed}))


def legend_record(legends: dict[int, Legend], classes: tuple[Label, ...]) -> dict[Label, Any]:
    return {label: legends[int(label)]._record() for label in classes if label in legends}


def voxel_counts(ratings: Ratings, votes: VoteTable) -> dict[str, int]:
    return {
        "fused": ratings.counts.sum(),
        "disputed": ratings.counts[ratings.disputed].sum(),
        "unlabelled": votes.unrated,
    }


def overlap_table(result: LabelResult, grid: Grid | None = None) -> Shown:
    """Each rater's Dice and volume under the consensus's. Rates over the background say little."""
    overlaps = result._all_overlaps
    is_marked = np.array(overlaps.classes) != BACKGROUND
    volume = int(overlaps.volumes @ is_marked)
    rows: list[list[Any]] = [["(consensus)", "", volume, "", ""]]
    rows += [
        [name, rater.dice, rater.volume, rater.sensitivity, rater.predictive_value]
        for name, rater in result.raters.items()
    ]
    header = ["rater", "Dice", "voxels", "sensitivity", "predictive value"]
    if grid is not None and grid.on_surface:
        header[2] = "vertices"
    elif grid is not None and grid.affine is not None:
        header.insert(3, "mm³" if len(grid.shape) > 2 else "mm²")
        for row in rows:
            row.insert(3, rounded_volume(row[2] * grid.voxel_volume))
    # A rater who labelled only a part, or some of it twice, is to be compared with just that.
    if np.ptp(seen := overlaps.sizes()[1] @ is_marked):
        header.insert(3, "consensus there")
        for row, voxels in zip(rows, ["", *seen.astype(int).tolist()], strict=True):
            row.insert(3, voxels)
    caption = "Dice is with the consensus. Figures leave out the background, and labels it lacks."
    return header, rows, caption


def rounded_volume(volume: float) -> float:
    return round(volume) if volume >= 10 or not volume % 1 else volume


@dataclass(kw_only=True, eq=False)
class ImageResult(LabelResult):
    """Arrays have the first input's shape. Images of every format are indexed x, y, z."""

    extra_outputs: ClassVar[tuple[str, ...]] = ("confidence", "probabilities", "raters")

    _maps: LabelMaps = field(repr=False)
    # The study that this image is of, if raters were measured on all of it.
    _pooled: LabelResult | None = field(default=None, repr=False)

    @cached_property
    def raters(self) -> dict[str, RaterPerformance]:
        return super().raters if self._pooled is None else self._pooled.raters

    @cached_property
    def classes(self) -> tuple[Label, ...]:
        """The labels, in the order of the probability volumes."""
        return image_classes(self._ratings, self._maps.votes)

    @cached_property
    def _refined(self) -> tuple[np.ndarray, Any]:
        voxels, posterior, found = refined(self._estimate, self._maps, self._ratings, self.method)
        self.details = self.details | found
        return voxels, posterior

    @cached_property
    def _refined_decision(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        from fusion.em import decide

        return decide(self._refined[1])

    @cached_property
    def _fused(self) -> Any:
        """Voxels of one pattern may have been refined to different labels."""
        from scipy import sparse

        ratings, voxels = self._ratings, self._refined[0]
        if not len(voxels):
            return super()._fused
        every = np.arange(ratings.n_items, dtype=np.int32)
        moved, labels = self._maps.paint(every).flat[voxels], self._refined_decision[0]
        left = ratings.counts - np.bincount(moved, minlength=ratings.n_items)
        cells = np.append(every, moved), np.append(self._decision[0], labels)
        shape = ratings.n_items, len(ratings.classes)
        fused = sparse.csr_array((np.append(left, np.ones(len(moved))), cells), shape=shape)
        fused.eliminate_zeros()
        return fused

    def _doubts(self) -> list[str]:
        return self._image_doubts(rests_on_votes=True)

    def _image_doubts(self, rests_on_votes: bool) -> list[str]:
        has_undecided = self.options.get("undecided") is not None
        check_volumes = bool(self.details.get("check_volumes"))
        doubts = image_doubts(
            self._maps, self._overlaps, has_undecided, check_volumes, rests_on_votes
        )
        return list(doubts)

    def _review(self) -> None:
        for doubt in self._doubts():
            warn(doubt, EstimateWarning)

    def _shown_raters(self) -> Shown:
        return overlap_table(self._pooled) if self._pooled else overlap_table(self, self._maps.grid)

    def _paint(self, values: np.ndarray, own: np.ndarray, elsewhere: np.ndarray) -> np.ndarray:
        image = self._maps.paint(values, elsewhere)
        image.flat[self._refined[0]] = own
        return image

    @cached_property
    def labels(self) -> np.ndarray:
        best, _, tied = self._decision
        maps, classes = self._maps, np.array(self._ratings.classes)
        undecided = self.options.get("undecided")
        marks = [int(undecided)] if undecided is not None and tied.any() else []
        rest = np.where(maps.unfused == UNKNOWN, maps.votes.unlabelled or 0, maps.unfused)
        written = np.concatenate([classes, rest, np.array(marks, int)])
        kind = narrowest_type(written.min(), written.max())
        classes = classes.astype(kind)
        labels = self._paint(classes[best], classes[self._refined_decision[0]], rest.astype(kind))
        if marks:
            labels[maps.paint(tied)] = marks[0]  # even where neighbours would have settled it
        return labels

    @cached_property
    def confidence(self) -> np.ndarray:
        """The probability of each voxel's label."""
        chances = self._decision[1].astype(np.float32)
        return self._paint(chances, self._refined_decision[1], self._maps.unfused != UNKNOWN)

    def probability(self, label: int) -> np.ndarray:
        """One label's probability at each voxel."""
        if label not in self.classes:
            raise OptionError(f"{label!r} is not a label. The labels are {listed(self.classes)}.")
        picked = (np.array(self._ratings.classes) == label).astype(float)
        values, own = self._estimate.posterior @ picked, self._refined[1] @ picked
        return self._paint(values.astype(np.float32), own, self._maps.unfused == label)

    def to_nibabel(self) -> Any:
        return nifti.to_nibabel(self.labels.copy("K"), self._maps.grid)

    def to_sitk(self) -> Any:
        return itk.to_sitk(self.labels, self._maps.grid)

    def summary(self) -> dict[str, Any]:
        return {
            "kind": "image",
            **super().summary(),
            "shape": self._maps.grid.shape,
            "volumes": dict(zip(self._ratings.classes, self._overlaps.volumes, strict=True)),
            **voxel_counts(self._ratings, self._maps.votes),
            "probability_classes": self.classes,
            "legend": legend_record(self._maps.legends, self.classes),
        }

    def write(self, path: Path, **extras: Path) -> None:
        grid = self._maps.grid
        write_image(
            path,
            self.labels,
            grid,
            {
                v: legend
                for v, legend in self._maps.legends.items()
                if grid.on_surface or v in self.classes
            },
        )
        if "confidence" in extras:
            write_image(extras["confidence"], self.confidence, grid)
        if "probabilities" in extras:
            series = self._probabilities()
            nifti.write_series(extras["probabilities"], series, len(self.classes), grid)

    def _probabilities(self) -> Iterator[np.ndarray]:
        for done, label in enumerate(self.classes, 1):
            yield self.probability(int(label))
            progress("Writing probabilities", done, len(self.classes))

    @classmethod
    def check_names(cls, path: Path, extras: dict[str, Path]) -> None:
        check_image_name(path)
        check_image_name(extras.get("confidence", path))
        series = extras.get("probabilities")
        if series and not image_ending(series).startswith(".nii"):
            raise OutputError(f"{series}: probabilities are 4-D NIfTI. End it in .nii.gz or .nii.")


def image_result(maps: LabelMaps, **fields: Any) -> ImageResult:
    """An `ImageResult`, or the subclass that the kind of these maps has."""
    result_type: Any = registry.kind_of(maps).result
    return result_type(_maps=maps, **fields)
