"""NRRD and MetaImage, through SimpleITK. ITK's world is LPS; ours is RAS."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from fusion.errors import InputError
from fusion.io.payload import find_payload
from fusion.io.reading import Reading, damage_reported
from fusion.io.volume import Volume
from fusion.observations.grid import Grid

_LPS_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


def read(path: Path, reading: Reading) -> Volume:
    with damage_reported(path, "an image of the format that its name says"):
        payload = find_payload(path, reading)
        reader = sitk.ImageFileReader()
        reader.SetFileName(str(path))
        reader.ReadImageInformation()
        voxels = math.prod(reader.GetSize()) * reader.GetNumberOfComponents()
        reading.check_limit("voxels", voxels, f"Voxels in {path}")
        if payload:
            payload.check(
                voxels * sitk.Image([1, 1], reader.GetPixelID()).GetSizeOfPixelComponent()
            )
        return from_sitk(reader.Execute(), str(path))


def from_sitk(image: Any, name: str) -> Volume:
    if image.HasMetaDataKey("Segment0_ID"):
        raise InputError(
            f"{name} is a Slicer segmentation, whose label values differ from file to file. "
            "Export it from Slicer as a label map."
        )
    if (values := image.GetNumberOfComponentsPerPixel()) > 1:
        raise InputError(f"{name} has {values} values a voxel, so it is not a label image.")
    stored, used = image.GetDimension(), min(image.GetDimension(), 3)
    axes = np.reshape(image.GetDirection(), (stored, stored)) * image.GetSpacing()
    affine = np.eye(4)
    affine[:used, :used] = axes[:used, :used]
    affine[:used, 3] = image.GetOrigin()[:used]
    return Volume(name, sitk.GetArrayFromImage(image).T, Grid(image.GetSize(), _LPS_RAS @ affine))


def to_sitk(data: np.ndarray, grid: Grid) -> Any:
    affine = np.eye(4) if grid.affine is None else _LPS_RAS @ grid.affine
    # A 2-D ITK image can lie only in the axial plane.
    axes = 2 if data.ndim < 3 and np.allclose(affine[2, :2], 0) else 3
    image = sitk.GetImageFromArray(data.reshape(grid.shape3[:axes]).T, isVector=False)
    image.SetSpacing(grid.spacing[:axes].tolist())
    image.SetDirection((affine[:axes, :axes] / grid.spacing[:axes]).ravel().tolist())
    image.SetOrigin(affine[:axes, 3].tolist())
    return image


def write(path: Path, data: np.ndarray, grid: Grid) -> None:
    try:
        sitk.WriteImage(to_sitk(data, grid), str(path), useCompression=True)
    except RuntimeError as error:
        raise OSError(str(error).strip().splitlines()[-1]) from error
