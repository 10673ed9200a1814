"""DICOM segmentations (SEG) and RT structure sets (RTSTRUCT). They need the `dicom` extra.

Each of the two has a module that reads it (`seg_in`, `rtstruct_in`) and one that writes it
(`seg_out`, `rtstruct_out`). The scan that they refer to is read by `series`.
"""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fusion.core.errors import InputError, OutputError
from fusion.core.lazy import LazyModule
from fusion.files.reading import Reading, damage_reported
from fusion.formats.images.dicom.datasets import read_dataset, sop_class_name
from fusion.formats.images.grid import Grid
from fusion.formats.images.image_format import SegmentFormat
from fusion.formats.images.legend import Legend, legend_with_defaults
from fusion.formats.images.segmentations import chosen_legends, segments_of
from fusion.formats.images.segments import Segment
from fusion.formats.images.volume import Volume

#: The module that reads each modality. Each has the functions `read` and `legends_of`. They are
#: imported on first use, since every command loads this format and few read DICOM.
_READERS = {
    "SEG": LazyModule(f"{__name__}.seg_in"),
    "RTSTRUCT": LazyModule(f"{__name__}.rtstruct_in"),
}
#: What a file should have been, for the message that it is damaged.
_EXPECTED = "a DICOM segmentation"


class Dicom(SegmentFormat):
    """DICOM SEG and RTSTRUCT files.

    On reading, a file's content tells which of the two it is. On writing, its name does. A plain
    `.dcm` is written as an RTSTRUCT if an input was one, and otherwise as a SEG.
    """

    name = "DICOM"
    endings = (".dcm", ".seg.dcm", ".rtstruct.dcm")
    fractions_ending = ".nii.gz"

    def read(self, path: Path, reading: Reading) -> Volume:
        with damage_reported(path, _EXPECTED):
            dataset = read_dataset(path)
            if dataset.Modality not in _READERS:
                raise InputError(
                    f"{path} is DICOM, but of the kind '{sop_class_name(dataset)}' and not a "
                    "segmentation. Give SEG or RTSTRUCT files, and their scan as --reference."
                )
            return _READERS[dataset.Modality].read(dataset, str(path), reading)

    def read_legends(self, path: Path, reading: Reading) -> dict[int, Legend]:
        with damage_reported(path, _EXPECTED):
            dataset = read_dataset(path, with_pixels=False)
            reader = _READERS.get(dataset.Modality)
            if reader is None:
                return {}
            return chosen_legends(reader.legends_of(dataset), reading)

    def check_grid(self, path: Path, grid: Grid) -> None:
        if grid.series is None:
            raise OutputError(
                f"{path.name}: DICOM output refers to the scan that was labelled. Add --reference "
                "with the folder of that DICOM series, or write .seg.nrrd."
            )

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        segments = segments_of(data, grid, legends)
        if not segments:
            # A file must describe at least one segment, so it is given an empty one.
            segments = [Segment.of(1, legend_with_defaults(1, {}), np.zeros((1, 1, 1), bool))]
        self.write_segments(path, segments, grid)

    def write_segments(self, path: Path, segments: Sequence[Segment], grid: Grid) -> None:
        from fusion.formats.images.dicom import rtstruct_out, seg_out

        self.check_grid(path, grid)
        writer = rtstruct_out if _should_be_rtstruct(path, grid) else seg_out
        # highdicom's warnings may quote the patient's name, and it has no setting to stop them.
        with warnings.catch_warnings(action="ignore"):
            dataset = writer.dataset_of(segments, grid)
            dataset.save_as(path, enforce_file_format=True)

    def sample_reference(self, grid: Grid, folder: Path) -> Path | None:
        from fusion.formats.images.dicom.blank_series import save_blank_series

        if grid.affine is None:
            return None
        return save_blank_series(grid, folder)


def _should_be_rtstruct(path: Path, grid: Grid) -> bool:
    """Tell whether to write an RTSTRUCT, by the name's last word or else by the inputs."""
    last_word = re.search(r"(?:^|[^a-z])(seg|rtstruct|rtss)\.dcm$", path.name.lower())
    if last_word:
        return last_word[1] != "seg"
    return grid.series.has_rtstruct_input
