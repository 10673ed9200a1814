"""DICOM segmentations (SEG) and RT structure sets (RTSTRUCT). They need the `dicom` extra."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fusion.core.errors import InputError, OutputError
from fusion.files.reading import Reading, damage_reported
from fusion.formats.images.dicom import rtstruct_in, rtstruct_out, seg_in, seg_out
from fusion.formats.images.dicom.datasets import kind_of, opened
from fusion.formats.images.dicom.sample import save_blank_series
from fusion.formats.images.grid import Grid
from fusion.formats.images.image_format import SegmentFormat
from fusion.formats.images.legend import Legend, named
from fusion.formats.images.segmentations import chosen_legends, segments_of
from fusion.formats.images.segments import Segment
from fusion.formats.images.volume import Volume

_READERS = {"SEG": seg_in, "RTSTRUCT": rtstruct_in}
_KIND = "a DICOM segmentation"


class Dicom(SegmentFormat):
    """A file is read as what it is. It is written as its name says, or else as the inputs were."""

    name = "DICOM"
    endings, fractions_ending = (".dcm", ".seg.dcm", ".rtstruct.dcm"), ".nii.gz"

    def read(self, path: Path, reading: Reading) -> Volume:
        with damage_reported(path, _KIND):
            dataset = opened(path)
            if dataset.Modality not in _READERS:
                raise InputError(
                    f"{path} is DICOM, but {kind_of(dataset)} and not a segmentation. Give SEG or "
                    "RTSTRUCT files, and their scan as --reference."
                )
            return _READERS[dataset.Modality].read(dataset, str(path), reading)

    def read_legends(self, path: Path, reading: Reading) -> dict[int, Legend]:
        with damage_reported(path, _KIND):
            dataset = opened(path, with_pixels=False)
            reader = _READERS.get(dataset.Modality)
            return chosen_legends(reader.legends_of(dataset), reading) if reader else {}

    def check_grid(self, path: Path, grid: Grid) -> None:
        if grid.series is None:
            raise OutputError(
                f"{path.name}: DICOM output refers to the scan that was labelled. Add --reference "
                "with the folder of that DICOM series, or write .seg.nrrd."
            )

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        segments = segments_of(data, grid, legends)
        nothing = Segment.of(1, named(1, {}), np.zeros((1, 1, 1), bool))  # a file must have one
        self.write_segments(path, segments or [nothing], grid)

    def write_segments(self, path: Path, segments: Sequence[Segment], grid: Grid) -> None:
        self.check_grid(path, grid)
        said = re.search(r"(?:^|[^a-z])(seg|rtstruct|rtss)\.dcm$", path.name.lower())
        is_contoured = said[1] != "seg" if said else grid.series.is_contoured
        with warnings.catch_warnings(action="ignore"):  # highdicom's may quote the patient's name
            dataset = (rtstruct_out if is_contoured else seg_out).dataset_of(segments, grid)
            dataset.save_as(path, enforce_file_format=True)

    def sample_reference(self, grid: Grid, folder: Path) -> Path | None:
        return None if grid.affine is None else save_blank_series(grid, folder)
