"""Simulated scans of a label image."""

from __future__ import annotations

import numpy as np

from fusion.kinds.images.image_raters import smooth_noise

# Tissues' brightness runs from 0 to 1, and the first three are on that scale.
_TEXTURE, _NOISE, _SHADING = 0.04, 0.04, 0.03
_BLUR = 0.6  # voxels


def tissue(truth: np.ndarray, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A brightness for each label, with a texture that every scan of it will share."""
    levels = np.append(0, rng.permutation(np.linspace(0.3, 1, len(values) - 1)))
    brightness = levels.astype(np.float32)[np.searchsorted(values, truth)]
    return brightness + _TEXTURE * rng.standard_normal(truth.shape, np.float32)


def scanned(brightness: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With blur, shading, noise and a scale of its own, in 16 bits as a scanner saves it."""
    from scipy import ndimage

    scan = ndimage.gaussian_filter(brightness, _BLUR)
    scan *= 1 + _SHADING * smooth_noise(scan.shape, rng)
    scan += _NOISE * rng.standard_normal(scan.shape, np.float32)
    return ((scan + 4 * _NOISE) * rng.uniform(200, 2000)).clip(min=0).astype(np.int16)
