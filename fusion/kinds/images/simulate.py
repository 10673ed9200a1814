"""Simulated label images."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from fusion.core.notices import progress
from fusion.core.patterns import distinct
from fusion.files.reading import PathLike, Reading
from fusion.formats.images.access import write_image
from fusion.formats.images.grid import Grid
from fusion.formats.images.label_values import narrowest_type
from fusion.formats.tables.writing import write_table
from fusion.kinds.images import image_raters, scanner
from fusion.kinds.images.read import load_labels
from fusion.kinds.simulated import random_confusion, require, write_folder

Model = Literal["warped", "voxelwise", "boundary"]

_TRAINING_WARP = 1.0
_USUAL_ERROR = {"warped": 1.0, "voxelwise": 0.93, "boundary": 0.8}


@dataclass(frozen=True, eq=False)
class SimulatedVolumes:
    """Attributes:
    unlabelled: The value in slices that a rater was not given, if there are any.
    target, scans: A scan of the truth, and each rater's, if scans were asked for.
    """

    truth: np.ndarray
    raters: dict[str, np.ndarray]
    _grid: Grid = field(repr=False)
    unlabelled: int | None = None
    training: SimulatedVolumes | None = None
    target: np.ndarray | None = None
    scans: dict[str, np.ndarray] = field(default_factory=dict)

    def save(self, folder: PathLike) -> list[Path]:
        """Write truth.nii.gz and each rater's image; with training, study.csv and known.csv too.

        With scans, write target.nii.gz, and NAME_labels.nii.gz and NAME_scan.nii.gz for each.
        """
        images = {"truth": self.truth}
        if self.target is None:
            images |= self.raters
        else:
            images["target"] = self.target
            for name, labels in self.raters.items():
                images |= {f"{name}_labels": labels, f"{name}_scan": self.scans[name]}
        writers: dict[str, Any] = {}
        if self.training:
            images |= {f"training-{name}": data for name, data in self.training.raters.items()}
            images["training-truth"] = self.training.truth
            study = {
                "image": ["test"] * len(self.raters) + ["training"] * len(self.raters),
                "rater": [*self.raters] * 2,
                "path": [
                    f"{start}{name}.nii.gz" for start in ("", "training-") for name in self.raters
                ],
            }
            known = {"image": ["training"], "path": ["training-truth.nii.gz"]}
            writers["study.csv"] = partial(write_table, columns=study)
            writers["known.csv"] = partial(write_table, columns=known)
        for name, data in images.items():
            writers[f"{name}.nii.gz"] = partial(write_image, data=data, grid=self._grid)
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
    coverages: int | None = None,
    training: bool = False,
    scans: bool = False,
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
        coverages: Share the slices of the last axis among the raters, so that each slice is
            labelled this many times. By default every rater labels everything.
        training: Each rater also labels all of a second image, a warp of the truth.
        scans: Make the raters atlases, each with a scan that is warped as its labels are.
    """
    require(model in _USUAL_ERROR, f"The model must be one of {', '.join(_USUAL_ERROR)}.")
    require(raters >= 1 and seed >= 0, "raters must be at least 1, and the seed at least 0.")
    require(coverages is None or 1 <= coverages <= raters, "coverages must be from 1 to raters.")
    require(
        not scans or (model == "warped" and coverages is None and not training),
        "scans go with the warped model, and not with coverages or training.",
    )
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
        (volume,) = load_labels([("The truth", truth)], Reading())
        image, grid = volume.data, volume.grid
    if scans:
        return _atlases(image, grid, errors, rng)
    values, rated, trained = distinct(image), {}, {}
    second = image_raters.warped_rater(_TRAINING_WARP, rng)(image) if training else None
    for number, error in enumerate(errors, 1):
        rate = _rater(model, error, values, rng)
        rated[f"rater{number}"] = rate(image)
        if second is not None:
            trained[f"rater{number}"] = rate(second)
        progress("Simulating", number, raters)
    unlabelled = None
    if coverages is not None:
        unlabelled = max(255, int(values[-1]) + 1)
        rated = _shared_out(rated, coverages, unlabelled, rng)
    course = None if second is None else SimulatedVolumes(second, trained, grid)
    return SimulatedVolumes(image, rated, grid, unlabelled, course)


def _atlases(
    truth: np.ndarray, grid: Grid, displacements: np.ndarray, rng: np.random.Generator
) -> SimulatedVolumes:
    tissue = scanner.tissue(truth, distinct(truth), rng)
    target, labels, scans = scanner.scanned(tissue, rng), {}, {}
    for number, displacement in enumerate(displacements.tolist(), 1):
        name, warp = f"atlas{number:02}", image_raters.random_warp(truth.shape, displacement, rng)
        labels[name], scans[name] = truth.ravel()[warp], scanner.scanned(tissue.ravel()[warp], rng)
        progress("Simulating", number, len(displacements))
    return SimulatedVolumes(truth, labels, grid, target=target, scans=scans)


def _shared_out(
    rated: dict[str, np.ndarray], coverages: int, unlabelled: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Each coverage has its own raters, who get equal shares of its slices at random."""
    shared = {}
    for team in np.array_split(list(rated), coverages):
        slices = rated[team[0]].shape[:3][-1]
        owners = rng.permutation(slices) % len(team)
        for number, name in enumerate(team.tolist()):
            kind = narrowest_type(int(rated[name].min()), unlabelled)
            shared[name] = rated[name].astype(kind)
            np.moveaxis(shared[name], min(rated[name].ndim, 3) - 1, 0)[owners != number] = (
                unlabelled
            )
    return shared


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
    confusion = random_confusion(len(values), error, rng)
    return image_raters.voxelwise_rater(values, confusion, rng)
