"""Make a DICOM series without pixels, which `fusion.testing` needs as a --reference."""

from pathlib import Path

from fusion.formats.images.dicom.datasets import item, pydicom, require_extra
from fusion.formats.images.grid import LPS_RAS, Grid


def save_blank_series(grid: Grid, folder: Path) -> Path:
    """Save the header of a CT slice for each slice of a grid, and return their folder."""
    require_extra()
    columns, rows, slice_count = grid.shape3
    to_patient = LPS_RAS @ grid.to_world
    # Numbers are rounded because DICOM holds them as text of at most 16 characters.
    column_gap, row_gap, _ = grid.spacing.round(6).tolist()
    directions = to_patient[:3, :2] / [column_gap, row_gap]
    orientation = directions.T.ravel().round(8).tolist()

    new_uid = pydicom.uid.generate_uid
    shared_uids = {
        "StudyInstanceUID": new_uid(),
        "SeriesInstanceUID": new_uid(),
        "FrameOfReferenceUID": new_uid(),
    }
    for index in range(slice_count):
        position = (to_patient @ [0, 0, index, 1])[:3]
        dataset = item(
            **shared_uids,
            SOPClassUID=pydicom.uid.CTImageStorage,
            SOPInstanceUID=new_uid(),
            Modality="CT",
            Columns=columns,
            Rows=rows,
            PixelSpacing=[row_gap, column_gap],
            ImageOrientationPatient=orientation,
            ImagePositionPatient=position.round(6).tolist(),
        )
        dataset.save_as(folder / f"{index}.dcm", implicit_vr=True, enforce_file_format=True)
    return folder
