"""Label images on one grid, held as their distinct vote patterns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.estimate import LabelEstimate
from fusion.core.interfaces import Feature, Observation
from fusion.core.patterns import Runs, find_patterns
from fusion.core.ratings import BACKGROUND, Ratings, with_item_prior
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


class _Unmasked(NamedTuple):
    """The (patterns, columns) votes of all voxels, inside the mask or not, and where each is."""

    votes: np.ndarray
    runs: Runs


@dataclass(frozen=True, eq=False)
class MapsInternals:
    """What Fusion attaches to label maps for its own use.

    Attributes:
        option_images: The voxels of each image that an `InputImage` option names, by option.
        study_ratings: What takes the place of the image's own ratings, in a study.
        scan_names: The name of each rater's scan, if the raters are atlases.
        unmasked: The votes as they were before a mask, if there is one. They show whether a
            structure ends at the mask's edge or is only cut by it.
    """

    option_images: Mapping[str, np.ndarray] = field(default_factory=dict)
    study_ratings: _StudyRatings | None = None
    scan_names: Mapping[str, str] = field(default_factory=dict)
    unmasked: _Unmasked | None = None


@dataclass(frozen=True, eq=False)
class LabelMaps(Observation[LabelEstimate]):
    """The raters' label images, on one grid.

    The labels that the raters gave a voxel are its pattern of votes. Each distinct pattern is one
    item of `ratings`, weighted by its number of voxels. `paint` turns a value for each item back
    into an image.

    Voxels outside the mask, and voxels that nobody labelled, belong to no item and are not fused.

    Attributes:
        grid: The shape and `spacing` of every image that the methods here return.
        votes: The patterns, with a row for each item.
        runs: The row of each voxel, run-length encoded. Voxels that belong to no item have rows
            past the last item's.
        order: The order in which `runs` goes through the voxels.
        unfused: The label of each row past the last item's. Where nobody knows the label, it is
            the lowest 64-bit integer.
        clipped: How many voxels outside the mask some rater labelled as foreground.
        earlier: Supplies a prior for the raters, from --rater-prior.
        item_prior: (items, classes) Each item's prior, from --spatial-prior. It is NaN for the
            items that have none.
        legends: The labels' names and colours, by value.
        name: The image's name in its study, and otherwise "consensus".

    Example:
        >>> import numpy as np
        >>> import fusion
        >>> images = [("ann", np.array([[0, 0, 1, 1]])), ("bob", np.array([[0, 0, 0, 1]]))]
        >>> maps = fusion.LabelMaps.from_arrays(images, fusion.Grid((1, 4)))
        >>> maps.ratings.n_items
        3
        >>> maps.paint(maps.ratings.disputed).tolist()
        [[False, False, True, False]]
    """

    kind: ClassVar[str] = "label images"

    grid: Grid
    votes: VoteTable
    runs: Runs
    order: Literal["C", "F"]
    unfused: np.ndarray
    clipped: int = 0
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
        """Reduce the raters' images to their patterns of votes.

        Args:
            maps: (rater, integer array) pairs. A rater who labelled twice appears twice.
            grid: The grid that all the arrays are on.
            mask: Only its non-zero voxels are fused. The others are background.
            known: The true labels, with the value `unlabelled` where they are not known.
            unlabelled: The value that stands for no label.
        """
        order: Literal["C", "F"] = "F" if np.isfortran(maps[0][1]) else "C"
        maps = sorted(maps, key=lambda pair: natural_key(pair[0]))
        raters = tuple(rater for rater, _ in maps)

        # The known labels and the mask are part of a pattern, so they go in as the last columns.
        layers = [labels for _, labels in maps]
        layers += [layer for layer in (known, mask) if layer is not None]
        columns, counts, runs = find_patterns([layer.ravel(order) for layer in layers])
        is_inside = np.ones(len(counts), bool) if mask is None else columns.pop() != 0
        truth = np.full(len(counts), UNKNOWN) if known is None else columns.pop().astype(np.int64)
        table = np.stack(columns, axis=1)
        if mask is None and unlabelled is None:
            return cls(grid, VoteTable(raters, table, counts, truth), runs, order, truth[:0])

        is_vote = table != unlabelled
        truth[truth == unlabelled] = UNKNOWN
        is_fused = is_inside & is_vote.any(axis=1)
        has_foreground = (is_vote & (table != BACKGROUND)).any(axis=1)
        clipped = int(counts[~is_inside & has_foreground].sum())

        # The fused patterns come first. After them is one row for each label of the others.
        settled_labels = np.where(is_inside, truth, BACKGROUND)[~is_fused]
        unfused, unfused_rows = np.unique(settled_labels, return_inverse=True)
        new_rows = np.cumsum(is_fused) - 1
        new_rows[~is_fused] = is_fused.sum() + unfused_rows

        votes = VoteTable(
            raters,
            table[is_fused],
            counts[is_fused],
            truth[is_fused],
            unlabelled,
            unrated=int(counts[is_inside & ~is_fused & (truth == UNKNOWN)].sum()),
            fixed=tuple(unfused[unfused != UNKNOWN].tolist()),
        )
        fused_runs = Runs(new_rows[runs.rows], runs.lengths)
        internal = MapsInternals(unmasked=None if mask is None else _Unmasked(table, runs))
        return cls(grid, votes, fused_runs, order, unfused, clipped, internal=internal)

    @cached_property
    def ratings(self) -> Ratings:
        """The patterns of votes, as weighted items. In a study they have the study's classes."""
        of_study = self.internal.study_ratings
        # A copy with other votes or another prior needs ratings of its own.
        if of_study and of_study.votes is self.votes and of_study.item_prior is self.item_prior:
            return of_study.ratings
        return with_item_prior(to_ratings([self.votes], self.earlier), self.item_prior)

    @property
    def raters(self) -> tuple[str, ...]:
        """The names of the raters who labelled this image. A study's `ratings` may have more."""
        return tuple(dict.fromkeys(self.votes.raters))

    @property
    def unlabelled(self) -> int | None:
        """The value of --unlabelled, which stands for no vote."""
        return self.votes.unlabelled

    def rater_image(self, rater: str) -> np.ndarray:
        """Return one rater's label values, from their first image if they gave several.

        Voxels outside the mask are background, and those that the rater left out are `unlabelled`.

        Args:
            rater: One of `raters`.
        """
        if rater not in self.votes.raters:
            raise OptionError(f"{rater!r} is not among the raters {listed(self.raters)}.")
        column = self.votes.votes[:, self.votes.raters.index(rater)]
        elsewhere = np.where(self.unfused == BACKGROUND, BACKGROUND, self.votes.unlabelled or 0)
        return self.paint(column, elsewhere)

    def disputed_voxels(self) -> np.ndarray:
        """Return the voxels where the raters differ and the truth is not known.

        They are positions in the image, flattened in C order, which is how `refine` returns them.
        """
        is_open = self.ratings.disputed & (self.votes.known == UNKNOWN)
        return np.flatnonzero(self.paint(is_open))

    def image(self, option: str) -> np.ndarray:
        """Return the image that an `InputImage` option names, on `grid`. It is read-only.

        Args:
            option: The option's name.

        Raises:
            OptionError: The user did not give that option.
        """
        images = self.internal.option_images
        if option not in images:
            others = f" It was given only {listed(images)}." if images else ""
            raise OptionError(f"This method needs an image: add -p {option}=IMAGE.{others}")
        return images[option]

    def with_own_items(self, chosen: np.ndarray) -> tuple[LabelMaps, np.ndarray]:
        """Give each voxel of the chosen items an item of its own, after all the others.

        Args:
            chosen: (items,) Whether each item is to be split.

        Returns:
            The new label maps, and the position of each new item's voxel in the image, flattened
            in `order`.
        """
        item_count = len(chosen)
        voxel_rows = self.runs.paint(np.arange(item_count + len(self.unfused), dtype=np.int32))
        is_split = np.append(chosen, np.zeros(len(self.unfused), bool))
        voxels = np.flatnonzero(is_split[voxel_rows])
        kept_items = np.flatnonzero(~chosen)
        old_items = np.append(kept_items, voxel_rows[voxels])  # Each new item copies one of these.

        # The new rows are the kept items, then the split voxels, and then the unfused rows.
        new_rows = np.cumsum(~is_split, dtype=np.int32) - 1
        new_rows[item_count:] += len(voxels)
        voxel_rows = new_rows[voxel_rows]
        voxel_rows[voxels] = len(kept_items) + np.arange(len(voxels))
        run_starts = np.flatnonzero(np.diff(voxel_rows, prepend=-1))
        runs = Runs(voxel_rows[run_starts], np.diff(run_starts, append=len(voxel_rows)))

        votes = replace(
            self.votes,
            votes=self.votes.votes[old_items],
            counts=np.where(chosen, 1, self.votes.counts)[old_items],
            known=self.votes.known[old_items],
        )
        return replace(self, votes=votes, runs=runs), voxels

    def features(self) -> frozenset[Feature]:
        return self.ratings.features()

    def reduced(self) -> Ratings:
        return self.ratings

    def paint(self, values: np.ndarray, elsewhere: float | np.ndarray = 0) -> np.ndarray:
        """Return an image in which each voxel has the value of its item.

        Args:
            values: (items,) The values. The image has their type.
            elsewhere: The value of the voxels that belong to no item, or one value for each entry
                of `unfused`.
        """
        unfused_values = np.full(len(self.unfused), elsewhere, values.dtype)
        flat = self.runs.paint(np.concatenate([values, unfused_values]))
        return flat.reshape(self.grid.shape, order=self.order)


MapsT = TypeVar("MapsT", bound=LabelMaps)


def with_internals(maps: MapsT, **changes: Any) -> MapsT:
    """Return a copy of label maps with some fields of their `MapsInternals` changed."""
    return replace(maps, internal=replace(maps.internal, **changes))


def with_study_ratings(maps: MapsT, ratings: Ratings) -> MapsT:
    """Return the same image under a study's raters and classes, of which it may lack some."""
    return with_internals(maps, study_ratings=_StudyRatings(ratings, maps.votes, maps.item_prior))
