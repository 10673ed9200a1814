"""Laying a result out as the slices of its DICOM series are."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion.formats.images.alignment import reoriented
from fusion.formats.images.dicom.datasets import IN_PLACE
from fusion.formats.images.grid import LPS_RAS, Grid
from fusion.formats.images.segments import Segment, union


@dataclass(frozen=True, eq=False)
class Slices:
    """A grid with its axes turned to the series' column, row and slice.

    Attributes:
        to_patient: From those indices to DICOM's millimetres.
        sources: For each slice, the dataset of the series that lies there, or None.
    """

    grid: Grid
    shape: tuple[int, ...]
    to_patient: np.ndarray
    sources: list[Any]

    @classmethod
    def of(cls, grid: Grid) -> "Slices":
        blank, affine = reoriented(
            np.broadcast_to(0, grid.shape3), grid.to_world, grid.series.affine
        )
        sources: list[Any] = [None] * blank.shape[2]
        for source in grid.series.slices:
            height = np.linalg.solve(
                LPS_RAS @ affine, [*map(float, source.ImagePositionPatient), 1]
            )[2]
            if abs(height - round(height)) < 2 * IN_PLACE and 0 <= round(height) < len(sources):
                sources[round(height)] = source
        return cls(grid, blank.shape, LPS_RAS @ affine, sources)

    def mask(self, segment: Segment) -> np.ndarray:
        """(slices, rows, columns)"""
        whole = union([segment], self.grid.shape3).view(bool)
        return reoriented(whole, self.grid.to_world, self.grid.series.affine)[0].T
