"""Label images on one grid, held as their distinct vote patterns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.estimate import LabelEstimate
from fusion.core.interfaces import Feature, Observation
from fusion.core.patterns import Runs, find_patterns
from fusion.core.ratings import BACKGROUND, Ratings
from fusion.core.text import listed, natural_key
from fusion.files.names import UNNAMED
from fusion.formats.images.grid import Grid
from fusion.formats.images.legend import Legend
from fusion.kinds.images.vote_tables import UNKNOWN, EarlierRaters, VoteTable, to_ratings


@dataclass(frozen=True, eq=False)
class _StudyRatings:
    """An image's items under the raters and classes of its study, and the votes they stand for."""

    ratings: Ratings
    votes: VoteTable
    item_prior: np.ndarray | None


@dataclass(frozen=True, eq=False)
class MapsInternals:
    """What Fusion attaches to label maps for its own use.

    Attributes:
        option_images: The voxels of each image that an `InputImage` option names, by option.
        study_ratings: What takes the place of the image's own ratings, in a study.
        scan_names: The name of each rater's scan, if the raters are atlases.
    """

    option_images: Mapping[str, np.ndarray] = field(default_factory=dict)
    study_ratings: _StudyRatings | None = None
    scan_names: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class LabelMaps(Observation[LabelEstimate]):
    """Label images as `ratings`, plus the index that paints per-item values back onto `grid`.

    Voxels outside the mask, and voxels that nobody labelled, belong to no item. In `runs` they
    have rows past the last item; `unfused` holds those rows' labels (UNKNOWN: nobody knows).

    Attributes:
        grid: The shape and `spacing` of every image that the methods here return.
        name: The image's name in its study, and otherwise "consensus".
    """

    kind: ClassVar[str] = "label images"

    grid: Grid
    votes: VoteTable
    runs: Runs
    order: Literal["C", "F"]
    unfused: np.ndarray
    clipped: int = 0  # voxels outside the mask that some rater labelled as foreground
    earlier: EarlierRaters | None = None
    item_prior: np.ndarray | None = None
    legends: dict[int, Legend] = field(default_factory=dict)
    name: str = UNNAMED
    internal: MapsInternals = field(default_factory=MapsInternals, repr=False)

    @classmethod
    def from_arrays(
        cls,
        maps: Sequence[tuple[str, np.ndarray]],
        grid: Grid,
        *,
        mask: np.ndarray | None = None,
        known: np.ndarray | None = None,
        unlabelled: int | None = None,
    ) -> LabelMaps:
        """Reduce (rater, integer array) pairs. A rater who labelled twice appears twice."""
        order: Literal["C", "F"] = "F" if np.isfortran(maps[0][1]) else "C"
        maps = sorted(maps, key=lambda pair: natural_key(pair[0]))
        layers = [array for _, array in maps] + [a for a in (known, mask) if a is not None]
        columns, counts, runs = find_patterns([layer.ravel(order) for layer in layers])
        inside = np.ones(len(counts), bool) if mask is None else columns.pop() != 0
        truth = np.full(len(counts), UNKNOWN) if known is None else columns.pop().astype(np.int64)
        table = np.stack(columns, axis=1)
        names = tuple(name for name, _ in maps)
        if mask is None and unlabelled is None:
            return cls(grid, VoteTable(names, table, counts, truth), runs, order, truth[:0])

        given = table != unlabelled
        truth[truth == unlabelled] = UNKNOWN
        fused = inside & given.any(axis=1)
        clipped = counts[~inside & (given & (table != BACKGROUND)).any(axis=1)].sum()
        unfused, rest = np.unique(np.where(inside, truth, BACKGROUND)[~fused], return_inverse=True)
        rows = np.cumsum(fused) - 1
        rows[~fused] = fused.sum() + rest
        unrated = int(counts[inside & ~fused & (truth == UNKNOWN)].sum())
        fixed = tuple(unfused[unfused != UNKNOWN].tolist())
        votes = VoteTable(
            names, table[fused], counts[fused], truth[fused], unlabelled, unrated, fixed
        )
        return cls(grid, votes, Runs(rows[runs.rows], runs.lengths), order, unfused, int(clipped))

    @cached_property
    def ratings(self) -> Ratings:
        """The patterns of votes, as weighted items. In a study they have the study's classes."""
        of_study = self.internal.study_ratings
        # A copy with other votes or another prior needs ratings of its own.
        if of_study and of_study.votes is self.votes and of_study.item_prior is self.item_prior:
            return of_study.ratings
        return replace(to_ratings([self.votes], self.earlier), item_prior=self.item_prior)

    @property
    def raters(self) -> tuple[str, ...]:
        """Those who labelled this image. A study's `ratings` may have more."""
        return tuple(dict.fromkeys(self.votes.raters))

    @property
    def unlabelled(self) -> int | None:
        """The value of --unlabelled, which stands for no vote."""
        return self.votes.unlabelled

    def rater_image(self, rater: str) -> np.ndarray:
        """One rater's label values; their first image, if they gave several.

        Outside the mask is background, and what they left out is `unlabelled`.
        """
        if rater not in self.votes.raters:
            raise OptionError(f"{rater!r} is not among the raters {listed(self.raters)}.")
        rest = np.where(self.unfused == BACKGROUND, BACKGROUND, self.votes.unlabelled or 0)
        return self.paint(self.votes.votes[:, self.votes.raters.index(rater)], rest)

    def disputed_voxels(self) -> np.ndarray:
        """Where raters differ and the truth is not known, as positions for `refine` to return."""
        return np.flatnonzero(self.paint(self.ratings.disputed & (self.votes.known == UNKNOWN)))

    def image(self, option: str) -> np.ndarray:
        """The further image that an `InputImage` option names, on `grid`. It is read-only."""
        if option not in self.internal.option_images:
            others = (
                f" It was given only {listed(self.internal.option_images)}."
                if self.internal.option_images
                else ""
            )
            raise OptionError(f"This method needs an image: add -p {option}=IMAGE.{others}")
        return self.internal.option_images[option]

    def with_own_items(self, chosen: np.ndarray) -> tuple[LabelMaps, np.ndarray]:
        """Give each voxel of the chosen items an item of its own, after all the others.

        Also returns those voxels' positions in the image, flattened in `order`.
        """
        rows = self.runs.paint(np.arange(len(chosen) + len(self.unfused), dtype=np.int32))
        is_split = np.append(chosen, np.zeros(len(self.unfused), bool))
        voxels = np.flatnonzero(is_split[rows])
        parents = np.append(np.flatnonzero(~chosen), rows[voxels])
        number = np.cumsum(~is_split, dtype=np.int32) - 1
        number[len(chosen) :] += len(voxels)
        rows = number[rows]
        rows[voxels] = len(parents) - len(voxels) + np.arange(len(voxels))
        starts = np.flatnonzero(np.diff(rows, prepend=-1))
        counts = np.where(chosen, 1, self.votes.counts)[parents]
        votes = replace(
            self.votes,
            votes=self.votes.votes[parents],
            counts=counts,
            known=self.votes.known[parents],
        )
        return replace(
            self, votes=votes, runs=Runs(rows[starts], np.diff(starts, append=len(rows)))
        ), voxels

    def features(self) -> frozenset[Feature]:
        return self.ratings.features()

    def reduced(self) -> Ratings:
        return self.ratings

    def paint(self, values: np.ndarray, elsewhere: float | np.ndarray = 0) -> np.ndarray:
        """An image of one value an item, and of `elsewhere` at voxels that belong to no item."""
        rest = np.full(len(self.unfused), elsewhere, values.dtype)
        flat = self.runs.paint(np.concatenate([values, rest]))
        return flat.reshape(self.grid.shape, order=self.order)


MapsT = TypeVar("MapsT", bound=LabelMaps)


def with_internals(maps: MapsT, **changes: Any) -> MapsT:
    """Return a copy of label maps with some fields of their `MapsInternals` changed."""
    return replace(maps, internal=replace(maps.internal, **changes))


def with_study_ratings(maps: MapsT, ratings: Ratings) -> MapsT:
    """Return the same image under a study's raters and classes, of which it may lack some."""
    return with_internals(maps, study_ratings=_StudyRatings(ratings, maps.votes, maps.item_prior))
