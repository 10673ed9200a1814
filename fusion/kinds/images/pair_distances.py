"""Measure the distances between the surfaces of one image's raters, in pairs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fusion.core.notices import progress
from fusion.core.ratings import BACKGROUND
from fusion.core.threads import in_threads
from fusion.formats.images.grid import Grid
from fusion.formats.images.legend import Legend
from fusion.formats.images.segments import Segment
from fusion.kinds.images.distances import SurfaceDistances, SurfaceFinder
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.rater_pairs import ColumnPair, RaterPairs
from fusion.kinds.images.score import SurfaceDiceOptions, hausdorff_95, surface_dice


class SurfaceFigures(NamedTuple):
    """How near two surfaces of one label are. A figure is None where it is undefined."""

    surface_dice: float | None
    hausdorff_95: float | None


#: The figures of each class, by its index, and pair of columns.
_Figures = dict[tuple[int, ColumnPair], SurfaceFigures]


class _Crop:
    """The raters' images in the box round all their labels, with a margin of one voxel.

    The images go on beyond any mask, since a structure has no surface where a mask cuts it.

    Attributes:
        grid: The box's shape, with the images' own spacing and directions.
        scored: The voxels that are inside the mask, if there is one.
    """

    def __init__(self, maps: LabelMaps) -> None:
        self._maps = maps
        votes = maps.votes
        is_label = votes.votes != BACKGROUND
        if votes.unlabelled is not None:
            is_label &= votes.votes != votes.unlabelled
        has_label = is_label.any(axis=1)
        box = Segment.of(1, Legend(""), maps.paint(has_label).reshape(maps.grid.shape3)).box
        self._box = tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in box)
        is_item = self._cropped(maps.paint(np.ones(len(has_label), bool)))
        self.grid = Grid(is_item.shape, maps.grid.affine)
        self.scored = None if maps.internal.unmasked is None else is_item

    def image(self, column: int) -> np.ndarray:
        """Return one column's label values."""
        maps = self._maps
        if maps.internal.unmasked is not None:
            votes, runs = maps.internal.unmasked
            voxels = runs.paint(votes[:, column])
            return self._cropped(voxels.reshape(maps.grid.shape, order=maps.order))
        # Without a mask, a voxel belongs to no item only if every rater left it unlabelled.
        elsewhere = (maps.unlabelled or BACKGROUND) if len(maps.unfused) else BACKGROUND
        return self._cropped(maps.paint(maps.votes.votes[:, column], elsewhere))

    def _cropped(self, image: np.ndarray) -> np.ndarray:
        return image.reshape(self._maps.grid.shape3)[self._box].copy("K")


def surface_figures(compared: RaterPairs, options: SurfaceDiceOptions) -> _Figures:
    """Measure every label, for every pair of columns that is compared."""
    column_pairs = [columns for of_pair in compared.pairs.values() for columns in of_pair]
    if not (compared.labels and column_pairs):
        return {}
    crop = _Crop(compared.maps)
    by_area = options.convention == "deepmind"
    figures: _Figures = {}
    if not _may_have_gaps(compared):
        finder = SurfaceFinder(crop.grid, by_area, crop.scored)
        by_label = _measure_labels(compared, column_pairs, crop, finder, options)
        for done, of_label in enumerate(by_label, 1):
            figures |= of_label
            progress("Measuring surfaces", done, len(compared.labels))
        return figures

    # A rater's surface now depends on what the other rater labelled, so each pair has its own.
    for done, columns in enumerate(column_pairs, 1):
        first, second = (crop.image(column) != compared.maps.unlabelled for column in columns)
        finder = SurfaceFinder(crop.grid, by_area, crop.scored, labelled=first & second)
        for of_label in _measure_labels(compared, [columns], crop, finder, options):
            figures |= of_label
        progress("Measuring surfaces", done, len(column_pairs))
    return figures


def _may_have_gaps(compared: RaterPairs) -> bool:
    """Tell whether any rater left a voxel unlabelled, even one that is outside the mask."""
    maps = compared.maps
    if maps.unlabelled is None or maps.internal.unmasked is None:
        return compared.is_partly_labelled
    return bool((maps.internal.unmasked.votes == maps.unlabelled).any())


def _measure_labels(
    compared: RaterPairs,
    column_pairs: list[ColumnPair],
    crop: _Crop,
    finder: SurfaceFinder,
    options: SurfaceDiceOptions,
) -> Iterator[_Figures]:
    """Yield each label's figures for some pairs. Each column's surfaces are found only once."""
    classes = list(compared.labels)
    values = compared.values[classes].tolist()
    columns = sorted({column for pair in column_pairs for column in pair})
    place = {column: index for index, column in enumerate(columns)}
    by_column = list(
        in_threads(lambda column: finder.surfaces(crop.image(column), values), columns)
    )

    def measure_label(index: int) -> _Figures:
        surfaces = [of_column[index] for of_column in by_column]
        distances = SurfaceDistances(surfaces, finder)
        figures = {}
        for first, second in column_pairs:
            directions = distances.between(place[first], place[second])
            has_surface = len(surfaces[place[first]].places) or len(surfaces[place[second]].places)
            figures[classes[index], (first, second)] = SurfaceFigures(
                surface_dice(directions, options.tolerance) if has_surface else None,
                hausdorff_95(directions, options.convention),
            )
        return figures

    return in_threads(measure_label, range(len(classes)))
