"""A series of blank slices, for the check that every format is put through."""

from pathlib import Path

from fusion.formats.images.dicom.datasets import item, pydicom, require_extra
from fusion.formats.images.grid import LPS_RAS, Grid


def save_blank_series(grid: Grid, folder: Path) -> Path:
    affine, spacing = LPS_RAS @ grid.to_world, grid.spacing.round(6).tolist()
    require_extra()
    uid = pydicom.uid
    shared = {
        f"{part}UID": uid.generate_uid()
        for part in ("StudyInstance", "SeriesInstance", "FrameOfReference")
    }
    for index in range(grid.shape3[2]):
        dataset = item(
            **shared,
            SOPClassUID=uid.CTImageStorage,
            SOPInstanceUID=uid.generate_uid(),
            Modality="CT",
            Columns=grid.shape3[0],
            Rows=grid.shape3[1],
            PixelSpacing=spacing[1::-1],
            ImageOrientationPatient=(affine[:3, :2] / spacing[:2]).T.ravel().round(8).tolist(),
            ImagePositionPatient=(affine @ [0, 0, index, 1])[:3].round(6).tolist(),
        )
        dataset.save_as(folder / f"{index}.dcm", implicit_vr=True, enforce_file_format=True)
    return folder
