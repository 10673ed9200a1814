"""Simulated label images."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from fusion.io.images import load_image, write_image
from fusion.io.label_values import as_labels
from fusion.io.reading import Reading
from fusion.notices import progress
from fusion.observations.grid import Grid
from fusion.observations.patterns import distinct
from fusion.results.base import PathLike
from fusion.simulate import image_raters
from fusion.simulate.files import require, write_folder

Model = Literal["warped", "voxelwise", "boundary"]

_USUAL_ERROR = {"warped": 1.0, "voxelwise": 0.93, "boundary": 0.8}


@dataclass(frozen=True, eq=False)
class SimulatedVolumes:
    truth: np.ndarray
    raters: dict[str, np.ndarray]
    _grid: Grid = field(repr=False)

    def save(self, folder: PathLike) -> list[Path]:
        """Write truth.nii.gz and an image for each rater."""
        images = {"truth": self.truth, **self.raters}
        writers = {
            f"{name}.nii.gz": partial(write_image, data=data, grid=self._grid)
            for name, data in images.items()
        }
        return write_folder(folder, writers)


def volumes(
    model: Model = "warped",
    *,
    raters: int = 5,
    truth: Any = None,
    shape: Sequence[int] | None = None,
    labels: int | None = None,
    accuracy: float | Sequence[float] | None = None,
    displacement: float | Sequence[float] | None = None,
    seed: int = 0,
) -> SimulatedVolumes:
    """Simulate raters of one label image.

    Args:
        model: How raters err: by a smooth warp, voxel by voxel, or by shifting boundaries.
        raters: How many.
        truth: A label image to rate. By default, a phantom.
        shape: The phantom's; 64×64×48 by default.
        labels: The phantom's, background included; 6 by default.
        accuracy: One number, or one a rater. By default 0.93 voxel-wise and 0.8 at boundaries.
        displacement: Likewise, for warps: the root mean square shift in voxels; 1 by default.
    """
    require(model in _USUAL_ERROR, f"The model must be one of {', '.join(_USUAL_ERROR)}.")
    require(raters >= 1 and seed >= 0, "raters must be at least 1, and the seed at least 0.")
    errors = _errors(model, raters, accuracy, displacement)
    rng = np.random.default_rng(seed)
    if truth is None:
        shape, labels = tuple(shape or (64, 64, 48)), 6 if labels is None else labels
        require(len(shape) in (2, 3) and min(shape) > 0, "shape must be 2 or 3 positive lengths.")
        require(labels >= 2, "labels must be at least 2, since it counts the background.")
        Reading().check_limit("voxels", int(np.prod(shape, dtype=float)), "Voxels in the phantom")
        image, grid = image_raters.phantom(shape, labels, rng), Grid(shape, np.eye(4))
    else:
        require(shape is None and labels is None, "shape and labels do not go with a truth image.")
        volume = as_labels(load_image(truth, "The truth", Reading()), Reading())
        image, grid = volume.data, volume.grid
    values, rated = distinct(image), {}
    for number, error in enumerate(errors, 1):
        rated[f"rater{number}"] = _rater(model, error, values, rng)(image)
        progress("Simulating", number, raters)
    return SimulatedVolumes(image, rated, grid)


def _errors(model: Model, raters: int, accuracy: Any, displacement: Any) -> np.ndarray:
    name, given, other = "accuracy", accuracy, displacement
    if model == "warped":
        name, given, other = "displacement", displacement, accuracy
    require(other is None, f"Warps have a displacement and other models an accuracy: give {name}.")
    errors = np.atleast_1d(_USUAL_ERROR[model] if given is None else given).astype(float)
    require(len(errors) in (1, raters), f"Give one {name}, or one for each of the {raters} raters.")
    if model == "warped":
        require(np.all(np.isfinite(errors) & (errors >= 0)), "displacement must be 0 or more.")
    else:
        require(np.all((errors > 0) & (errors <= 1)), "accuracy must be above 0 and at most 1.")
    return np.broadcast_to(errors, raters)


def _rater(
    model: Model, error: float, values: np.ndarray, rng: np.random.Generator
) -> image_raters.Rater:
    if model == "warped":
        return image_raters.warped_rater(float(error), rng)
    if model == "boundary":
        return image_raters.boundary_rater(values, error, rng)
    confusion = image_raters.random_confusion(len(values), error, rng)
    return image_raters.voxelwise_rater(values, confusion, rng)
