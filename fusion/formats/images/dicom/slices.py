"""Lay a result out like the slices of its DICOM series, ready to be written."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion.formats.images.alignment import reoriented
from fusion.formats.images.dicom.geometry import POSITION_TOLERANCE
from fusion.formats.images.grid import LPS_RAS, Grid
from fusion.formats.images.segments import Segment, union

#: A slice of the scan and one of the result are the same if they are this near, as a fraction of
#: the gap between slices. Each of the two may be off by the usual tolerance.
_SAME_SLICE = 2 * POSITION_TOLERANCE


@dataclass(frozen=True, eq=False)
class Slices:
    """A result's grid, with its axes swapped and flipped to be the series' column, row and slice.

    Attributes:
        grid: The result's grid, as it was given.
        shape: The numbers of columns, rows and slices.
        to_patient: The (4, 4) affine from those indices to DICOM's patient coordinates.
        sources: For each slice, the dataset of the series that lies there, or None.
    """

    grid: Grid
    shape: tuple[int, ...]
    to_patient: np.ndarray
    sources: list[Any]

    @classmethod
    def of(cls, grid: Grid) -> "Slices":
        """Lay out a grid that has a `series`."""
        # Only the new shape is wanted, so a blank image that takes no memory is reoriented.
        blank = np.broadcast_to(0, grid.shape3)
        blank, to_world = reoriented(blank, grid.to_world, grid.series.affine)
        to_patient = LPS_RAS @ to_world

        sources: list[Any] = [None] * blank.shape[2]
        for source in grid.series.slices:
            position = [float(coordinate) for coordinate in source.ImagePositionPatient]
            exact_index = np.linalg.solve(to_patient, [*position, 1])[2]
            index = round(exact_index)
            if abs(exact_index - index) < _SAME_SLICE and 0 <= index < len(sources):
                sources[index] = source
        return cls(grid, blank.shape, to_patient, sources)

    def mask(self, segment: Segment) -> np.ndarray:
        """Return a segment's mask in the order of DICOM's pixels: (slices, rows, columns)."""
        mask = union([segment], self.grid.shape3).view(bool)
        mask, _ = reoriented(mask, self.grid.to_world, self.grid.series.affine)
        return mask.T
