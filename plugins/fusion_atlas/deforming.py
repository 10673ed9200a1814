"""The deformable step, which picsl_greedy computes."""

import io
import math
from typing import Any

import numpy as np
import picsl_greedy
import SimpleITK as sitk

from fusion_atlas.pyramid import Scan

# The local correlation's window has this radius, in the finest voxels.
_WINDOW_RADIUS = 2
# Each update is smoothed by the first Gaussian, and the whole field by the second. With less
# smoothing single atlases fit better, but their fusion does not.
_SMOOTHING = "2vox 1vox"
# Each level of the pyramid halves the resolution, while the image stays this many voxels wide.
_NARROWEST_LEVEL = 16
# The finest level gets few iterations, as each costs eight of the next level's, and label fusion
# makes up for the last voxel of misalignment.
_FINEST_ITERATIONS = 2
_COARSER_ITERATIONS = 12
# ITK's Gaussian filter needs this many voxels along each axis, at every level.
_FEWEST_VOXELS = 4
# greedy's seed is a positive 32-bit integer.
_LARGEST_SEED = 2**31 - 1


def greedy_displacement(target: Scan, aligned: Scan, seed: int) -> np.ndarray:
    """Return the (x, y, z, 3) displacement, in voxels, from each target voxel into the atlas."""
    spacing = target.spacing / target.spacing.min()
    n_levels = _level_count(target.shape * spacing)
    shortfall = np.maximum(_FEWEST_VOXELS * 2 ** (n_levels - 1) - target.shape, 0)

    images = {}
    pairs = []
    for number, (fixed, moving) in enumerate(zip(target.channels, aligned.channels, strict=True)):
        images[f"fixed{number}"] = _itk_image(fixed, spacing, shortfall)
        images[f"moving{number}"] = _itk_image(moving, spacing, shortfall)
        pairs.append(f"-i fixed{number} moving{number}")
    radii = np.ceil(_WINDOW_RADIUS / spacing).astype(int)
    iterations = [_COARSER_ITERATIONS] * (n_levels - 1) + [_FINEST_ITERATIONS]
    arguments = [
        *pairs,
        f"-m NCC {_by_x(radii)} -n {_by_x(iterations)} -s {_SMOOTHING}",
        f"-seed {seed % _LARGEST_SEED + 1}",  # It adds faint noise to the scans.
        "-threads 1",  # The cores are shared among the atlases instead.
        "-V 0 -wp 0 -o warp",  # It prints nothing, and does not round the field.
    ]
    greedy = picsl_greedy.GreedyFloat3D() if target.n_axes == 3 else picsl_greedy.GreedyFloat2D()
    printed = io.StringIO()
    greedy.execute(" ".join(arguments), out=printed, err=printed, warp=None, **images)
    return _in_voxels(greedy["warp"], target.shape, spacing)


def _level_count(sides: np.ndarray) -> int:
    """Return how many levels suit an image with these sides, which are in its finest voxels."""
    typical_side = np.exp(np.log(sides).mean())
    return 1 + max(1, math.floor(math.log2(typical_side / _NARROWEST_LEVEL)))


def _by_x(numbers: Any) -> str:
    return "x".join(str(number) for number in numbers)


def _itk_image(values: np.ndarray, spacing: np.ndarray, shortfall: np.ndarray) -> Any:
    """Make an ITK image of one channel. A thin one is lengthened by repeating its last slice."""
    padded = np.pad(values, [(0, extra) for extra in shortfall], mode="edge")
    image = sitk.GetImageFromArray(np.ascontiguousarray(padded.T, np.float32))
    image.SetSpacing(spacing.tolist())
    return image


def _in_voxels(field: Any, shape: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Convert ITK's displacement field to an (x, y, z, 3) array, without any added slices."""
    components = sitk.GetArrayViewFromImage(field).T
    original = tuple(slice(length) for length in shape)
    displacement = np.zeros((*shape, 3), np.float32, order="F")
    for axis, component in enumerate(components):
        displacement[..., axis] = component[original] / spacing[axis]
    return displacement if len(shape) == 3 else displacement[:, :, None]
