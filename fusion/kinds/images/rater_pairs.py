"""Lay one image's votes out for comparing its raters in pairs."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np

from fusion.core.patterns import positions
from fusion.core.ratings import BACKGROUND
from fusion.core.running import Context
from fusion.core.text import natural_key
from fusion.formats.images.legend import label_text
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.overlaps import NO_CLASS, Overlaps, overlaps_of
from fusion.kinds.images.pairing import ANNOT_NO_LABEL

# At most this many pairs of an image's raters are compared, which is every pair of 32 raters. More
# would add little to the means, and their cost grows with the square of the raters.
_MOST_PAIRS = 500

#: Two raters' names. They are the same for the comparison of one rater's repeats.
RaterPair = tuple[str, str]
#: Two columns of the table of votes, each of which is one rater's image.
ColumnPair = tuple[int, int]


@dataclass(frozen=True, eq=False)
class RaterPairs:
    """The labels and the pairs of raters that are compared in one image.

    Attributes:
        maps: The raters' images.
        context: Has the seed, which chooses the pairs if there are too many.
    """

    maps: LabelMaps
    context: Context

    @cached_property
    def values(self) -> np.ndarray:
        """(classes,) The label values that some rater used, with the background's."""
        return np.unique(np.concatenate(self.maps.votes.used))

    @cached_property
    def labels(self) -> dict[int, str]:
        """The name of each class but the background, by its index in `values`."""
        legends = self.maps.legends
        backgrounds = {BACKGROUND, ANNOT_NO_LABEL} if self.maps.grid.on_surface else {BACKGROUND}
        names = {value: str(value) for value in self.values.tolist()}
        names |= {value: legend.name for value, legend in legends.items() if legend.name}
        uses = Counter(names.values())
        return {
            index: names[value] if uses[names[value]] == 1 else label_text(value, legends)
            for index, value in enumerate(self.values.tolist())
            if value not in backgrounds
        }

    @cached_property
    def classes(self) -> list[np.ndarray]:
        """Each column's (patterns,) indices into `values`, with `NO_CLASS` for no vote."""
        return [positions(column, self.values) for column in self.maps.votes.votes.T]

    @cached_property
    def is_partly_labelled(self) -> bool:
        """Whether any rater left a voxel unlabelled."""
        votes = self.maps.votes
        if votes.unlabelled is None:
            return False
        return bool(votes.unrated or (votes.votes == votes.unlabelled).any())

    @cached_property
    def columns_by_rater(self) -> dict[str, list[int]]:
        """Each rater's columns, with the raters in order of name."""
        columns: dict[str, list[int]] = {
            rater: [] for rater in sorted(self.maps.raters, key=natural_key)
        }
        for column, rater in enumerate(self.maps.votes.raters):
            columns[rater].append(column)
        return columns

    @cached_property
    def pairs(self) -> dict[RaterPair, list[ColumnPair]]:
        """The images that are compared for each pair. Only repeats give a pair several."""
        columns = self.columns_by_rater
        pairs = {
            (rater, other): list(product(columns[rater], columns[other]))
            for rater, other in self._different_raters
        }
        for rater, repeats in columns.items():
            if len(repeats) > 1:
                pairs[rater, rater] = list(combinations(repeats, 2))
        return pairs

    @cached_property
    def _different_raters(self) -> list[RaterPair]:
        """Every pair of raters or, if there are too many, a sample in which all take part alike.

        The raters are put round a ring in random order, and near neighbours are paired first.
        """
        raters = list(self.columns_by_rater)
        first, second = np.triu_indices(len(raters), k=1)
        if len(first) > _MOST_PAIRS:
            if self.is_partly_labelled:
                is_useful = self._share_voxels()[first, second]
                first, second = first[is_useful], second[is_useful]
            seats = self.context.rng().permutation(len(raters))
            steps = np.abs(seats[first] - seats[second])
            nearest_first = np.argsort(np.minimum(steps, len(raters) - steps), kind="stable")
            kept = np.sort(nearest_first[: max(_MOST_PAIRS, len(raters))])
            first, second = first[kept], second[kept]
        return [(raters[one], raters[other]) for one, other in zip(first, second, strict=True)]

    def _share_voxels(self) -> np.ndarray:
        """Return a (raters, raters) array of whether two raters labelled any voxel in common."""
        is_labelled = np.array(
            [
                np.any([self.classes[column] != NO_CLASS for column in columns], axis=0)
                for columns in self.columns_by_rater.values()
            ],
            np.float32,
        )
        return is_labelled @ is_labelled.T > 0

    def remarks(self) -> list[str]:
        """Say how many pairs are compared, unless they all are."""
        n_raters = len(self.columns_by_rater)
        all_pairs = n_raters * (n_raters - 1) // 2
        if len(self._different_raters) == all_pairs:
            return []
        return [
            f"Of the {all_pairs:,} pairs of raters, only {len(self._different_raters):,} that "
            f"labelled some of the same voxels are compared. Beyond {_MOST_PAIRS} pairs, they are "
            "chosen at random. The overall figures are of those pairs."
        ]

    def overlaps(self, columns: ColumnPair) -> Overlaps:
        """Count the overlaps of two columns, in the order of `values`."""
        first, second = (self.classes[column] for column in columns)
        return overlaps_of(first, second, self.maps.votes.counts, len(self.values))
