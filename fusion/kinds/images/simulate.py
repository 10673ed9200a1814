"""Simulate raters of a label image."""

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
from fusion.kinds.images import simulated_poses, simulated_raters, simulated_scans
from fusion.kinds.images.read import load_labels
from fusion.kinds.simulated import random_confusion, require, write_folder

Model = Literal["warped", "voxelwise", "boundary"]

# Each model has one parameter: a displacement for warps, and an accuracy for the others.
_DEFAULT_PARAMETERS = {"warped": 1.0, "voxelwise": 0.93, "boundary": 0.8}
_DEFAULT_SHAPE = (64, 64, 48)
_DEFAULT_LABELS = 6
# The training image is the truth, warped with this displacement in voxels.
_TRAINING_WARP = 1.0
# This marks the slices that a rater was not given, unless the truth's labels reach it.
_USUAL_UNLABELLED = 255


@dataclass(frozen=True, eq=False)
class SimulatedVolumes:
    """A true label image, and simulated raters' versions of it.

    Attributes:
        truth: The true labels.
        raters: Each rater's labels, by name.
        unlabelled: The value in slices that a rater was not given, if there are any.
        training: A second image that the same raters labelled, if training was asked for.
        target: A scan of the truth, if scans were asked for.
        scans: Each rater's scan, by name, if scans were asked for.
    """

    truth: np.ndarray
    raters: dict[str, np.ndarray]
    _grid: Grid = field(repr=False)
    unlabelled: int | None = None
    training: SimulatedVolumes | None = None
    target: np.ndarray | None = None
    scans: dict[str, np.ndarray] = field(default_factory=dict)
    _atlas_grids: dict[str, Grid] = field(default_factory=dict, repr=False)

    def save(self, folder: PathLike) -> list[Path]:
        """Write truth.nii.gz, and NAME.nii.gz for each rater.

        With scans, each rater has NAME_labels.nii.gz and NAME_scan.nii.gz instead, and there is a
        target.nii.gz. With training, the second image's files begin with "training-", and
        study.csv and known.csv list the files as a study.

        Args:
            folder: Where to write them. It is made if need be.

        Returns:
            The files' paths.

        Raises:
            OutputError: The folder already holds a file of one of these names.
        """
        writers: dict[str, Any] = {}
        if self.training:
            known = {"image": ["training"], "path": ["training-truth.nii.gz"]}
            writers["study.csv"] = partial(write_table, columns=self._study_columns())
            writers["known.csv"] = partial(write_table, columns=known)
        for name, image in self._images().items():
            rater, _, _ = name.partition("_")
            grid = self._atlas_grids.get(rater, self._grid)
            writers[f"{name}.nii.gz"] = partial(write_image, data=image, grid=grid)
        return write_folder(folder, writers)

    def _images(self) -> dict[str, np.ndarray]:
        """Return every image, by the name of its file without the ending."""
        images = {"truth": self.truth}
        if self.target is None:
            images.update(self.raters)
        else:
            images["target"] = self.target
            for name, labels in self.raters.items():
                images[f"{name}_labels"] = labels
                images[f"{name}_scan"] = self.scans[name]
        if self.training:
            for name, labels in self.training.raters.items():
                images[f"training-{name}"] = labels
            images["training-truth"] = self.training.truth
        return images

    def _study_columns(self) -> dict[str, list[str]]:
        """Tabulate the raters' files as a study of two images, "test" and "training"."""
        columns: dict[str, list[str]] = {"image": [], "rater": [], "path": []}
        for image, prefix in (("test", ""), ("training", "training-")):
            for rater in self.raters:
                columns["image"].append(image)
                columns["rater"].append(rater)
                columns["path"].append(f"{prefix}{rater}.nii.gz")
        return columns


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
    unregistered: bool = False,
    seed: int = 0,
) -> SimulatedVolumes:
    """Simulate raters of one label image.

    Args:
        model: How raters err: by a smooth warp, voxel by voxel, or by shifting boundaries.
        raters: How many raters there are.
        truth: A label image to rate. By default it is a phantom.
        shape: The phantom's shape. The default is 64×64×48.
        labels: How many labels the phantom has, with the background. The default is 6.
        accuracy: One number, or one for each rater. The default is 0.93 for the voxel-wise model,
            and 0.8 for the boundary model.
        displacement: The root mean square shift of a warp, in voxels: one number, or one for each
            rater. The default is 1.
        coverages: Share the slices of the last axis among the raters, so that each slice is
            labelled this many times. By default every rater labels everything.
        training: Each rater also labels all of a second image, which is a warp of the truth.
        scans: Make the raters atlases, each with a scan that is warped as its labels are.
        unregistered: Make atlases with scans, each turned, stretched and shifted on its own grid.
        seed: The seed of the random numbers.

    Returns:
        The truth, and each rater's labels.

    Raises:
        OptionError: An argument is out of range, or does not go with another.

    Example:
        >>> from fusion import simulate
        >>> simulated = simulate.volumes(raters=3, shape=(20, 20, 10), labels=4)
        >>> list(simulated.raters)
        ['rater1', 'rater2', 'rater3']
        >>> simulated.raters["rater1"].shape
        (20, 20, 10)
    """
    models = ", ".join(_DEFAULT_PARAMETERS)
    require(model in _DEFAULT_PARAMETERS, f"The model must be one of {models}.")
    require(raters >= 1 and seed >= 0, "raters must be at least 1, and the seed at least 0.")
    require(coverages is None or 1 <= coverages <= raters, "coverages must be from 1 to raters.")
    scans = scans or unregistered
    require(
        not scans or (model == "warped" and coverages is None and not training),
        "scans go with the warped model, and not with coverages or training.",
    )
    parameters = _rater_parameters(model, raters, accuracy, displacement)
    rng = np.random.default_rng(seed)
    if truth is None:
        true_labels = _checked_phantom(shape, labels, rng)
        grid = Grid(true_labels.shape, np.eye(4))
    else:
        require(shape is None and labels is None, "shape and labels do not go with a truth image.")
        (volume,) = load_labels([("The truth", truth)], Reading())
        true_labels = volume.data
        grid = volume.grid
    if scans:
        return _simulate_atlases(true_labels, grid, parameters, unregistered, rng)

    values = distinct(true_labels)
    training_set = None
    if training:
        training_truth = simulated_raters.warped_rater(_TRAINING_WARP, rng)(true_labels)
        training_set = SimulatedVolumes(training_truth, {}, grid)
    rater_labels = {}
    for number, parameter in enumerate(parameters, 1):
        name = f"rater{number}"
        rate = _make_rater(model, parameter, values, rng)
        rater_labels[name] = rate(true_labels)
        if training_set is not None:
            training_set.raters[name] = rate(training_set.truth)
        progress("Simulating", number, raters)

    unlabelled = None
    if coverages is not None:
        unlabelled = max(_USUAL_UNLABELLED, int(values[-1]) + 1)
        rater_labels = _share_out_slices(rater_labels, coverages, unlabelled, rng)
    return SimulatedVolumes(true_labels, rater_labels, grid, unlabelled, training_set)


def _rater_parameters(model: Model, raters: int, accuracy: Any, displacement: Any) -> np.ndarray:
    """Check the model's parameter, and return a (raters,) array of displacements or accuracies."""
    if model == "warped":
        name = "displacement"
        requested, inapplicable = displacement, accuracy
    else:
        name = "accuracy"
        requested, inapplicable = accuracy, displacement
    require(
        inapplicable is None,
        f"Warps have a displacement and other models an accuracy: give {name}.",
    )
    if requested is None:
        requested = _DEFAULT_PARAMETERS[model]

    values = np.atleast_1d(requested).astype(float)
    require(len(values) in (1, raters), f"Give one {name}, or one for each of the {raters} raters.")
    if model == "warped":
        require(np.all(np.isfinite(values) & (values >= 0)), "displacement must be 0 or more.")
    else:
        require(np.all((values > 0) & (values <= 1)), "accuracy must be above 0 and at most 1.")
    return np.broadcast_to(values, raters)


def _checked_phantom(
    shape: Sequence[int] | None, labels: int | None, rng: np.random.Generator
) -> np.ndarray:
    """Fill in the defaults for a phantom, check its size, and make it."""
    shape = tuple(shape or _DEFAULT_SHAPE)
    if labels is None:
        labels = _DEFAULT_LABELS
    require(len(shape) in (2, 3) and min(shape) > 0, "shape must be 2 or 3 positive lengths.")
    require(labels >= 2, "labels must be at least 2, since it counts the background.")
    Reading().check_limit("voxels", int(np.prod(shape, dtype=float)), "Voxels in the phantom")
    return simulated_raters.phantom(shape, labels, rng)


def _make_rater(
    model: Model, parameter: float, values: np.ndarray, rng: np.random.Generator
) -> simulated_raters.Rater:
    """Make one rater, whose `parameter` is a displacement or an accuracy as the model needs."""
    if model == "warped":
        return simulated_raters.warped_rater(float(parameter), rng)
    if model == "boundary":
        return simulated_raters.boundary_rater(values, parameter, rng)
    confusion = random_confusion(len(values), parameter, rng)
    return simulated_raters.voxelwise_rater(values, confusion, rng)


def _simulate_atlases(
    truth: np.ndarray,
    grid: Grid,
    displacements: np.ndarray,
    unregistered: bool,
    rng: np.random.Generator,
) -> SimulatedVolumes:
    """Scan the truth as the target, and make each atlas by warping the labels and tissue alike."""
    tissue = simulated_scans.tissue(truth, distinct(truth), rng)
    target = simulated_scans.scanned(tissue, rng)
    labels = {}
    scans = {}
    own_grids = {}
    for number, displacement in enumerate(displacements.tolist(), 1):
        name = f"atlas{number:02}"
        warp = simulated_raters.random_warp(truth.shape, displacement, rng)
        labels[name] = truth.ravel()[warp]
        warped_tissue = tissue.ravel()[warp]
        if unregistered:
            pose = simulated_poses.random_pose(grid, rng)
            own_grids[name] = pose.grid
            labels[name] = pose.apply(labels[name], grid, order=0)
            warped_tissue = pose.apply(warped_tissue, grid, order=1)
        scans[name] = simulated_scans.scanned(warped_tissue, rng)
        progress("Simulating", number, len(displacements))
    return SimulatedVolumes(truth, labels, grid, target=target, scans=scans, _atlas_grids=own_grids)


def _share_out_slices(
    rater_labels: dict[str, np.ndarray], coverages: int, unlabelled: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Leave each rater only some slices, and mark the rest as unlabelled.

    The raters form one team for each coverage. A team's members get equal shares of the slices, at
    random.
    """
    partial_labels = {}
    for team in np.array_split(list(rater_labels), coverages):
        spatial_shape = rater_labels[team[0]].shape[:3]
        slice_axis = len(spatial_shape) - 1
        member_of_slice = rng.permutation(spatial_shape[slice_axis]) % len(team)
        for member, name in enumerate(team.tolist()):
            dtype = narrowest_type(int(rater_labels[name].min()), unlabelled)
            labels = rater_labels[name].astype(dtype)
            slices = np.moveaxis(labels, slice_axis, 0)  # This is a view of `labels`.
            slices[member_of_slice != member] = unlabelled
            partial_labels[name] = labels
    return partial_labels
