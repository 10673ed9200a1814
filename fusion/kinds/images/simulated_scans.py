"""Simulate scans of a label image."""

from __future__ import annotations

import numpy as np

from fusion.kinds.images.simulated_raters import smooth_noise

# The background's brightness is 0, and that of the other labels runs from this up to 1.
_DARKEST_TISSUE = 0.3
# These are the standard deviations of the tissue's texture and the scanner's noise, on that scale.
_TEXTURE = 0.04
_NOISE = 0.04
# This is the standard deviation of the bias field, which multiplies the brightness.
_SHADING = 0.03
# This is the standard deviation of the Gaussian blur, in voxels.
_BLUR = 0.6
# Adding this keeps nearly all of the background's noise above zero.
_OFFSET = 4 * _NOISE
# Each scan is multiplied by a gain of its own, drawn from this range.
_GAINS = (200, 2000)


def tissue(truth: np.ndarray, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give each label a brightness, and add a texture that every scan of it will share.

    Args:
        truth: The label image.
        values: Its label values, sorted. The first is taken to be the background.
        rng: The source of the labels' order of brightness, and of the texture.
    """
    foreground_levels = rng.permutation(np.linspace(_DARKEST_TISSUE, 1, len(values) - 1))
    levels = np.append(0, foreground_levels).astype(np.float32)
    brightness = levels[np.searchsorted(values, truth)]
    return brightness + _TEXTURE * rng.standard_normal(truth.shape, np.float32)


def scanned(brightness: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add blur, a bias field, noise and a gain, and return 16-bit values as a scanner does."""
    from scipy import ndimage

    scan = ndimage.gaussian_filter(brightness, _BLUR)
    scan *= 1 + _SHADING * smooth_noise(scan.shape, rng)
    scan += _NOISE * rng.standard_normal(scan.shape, np.float32)
    gain = rng.uniform(*_GAINS)
    return ((scan + _OFFSET) * gain).clip(min=0).astype(np.int16)
