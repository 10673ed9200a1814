"""What a worker does for one atlas: the affine step, and later the deformable step and the warp."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core import notices
from fusion.core.flags import Flags
from fusion.core.running import Context
from fusion.files.reading import Reading
from fusion.formats.images.grid import Grid, corners
from fusion.formats.images.volume import Volume
from fusion.kinds.atlases.similarity import (
    REACH,
    Similarity,
    box_round,
    in_voxels,
    scaled,
    similarity,
)
from fusion.kinds.atlases.sources import Parts
from fusion.kinds.libraries.engine import RegistrationEngine
from fusion.kinds.libraries.reading import Atlas, Target, labelled_voxels, outside_value, read_atlas
from fusion.kinds.libraries.warping import Warp

# The deformation is fitted in a box round the atlas's labels. It gets the first of these margins,
# in the finest voxels, that keeps it small, or else the last. A small structure needs the wide
# margin, since it may lie far from where an affine fit of the whole scan puts it.
_MARGINS = (16, 12, 8, 4)
_SMALL_BOX = 64**3


class RegistrationFailure(Exception):
    """One atlas did not register. The message is a phrase that says why."""


@dataclass(frozen=True, eq=False)
class Alignment:
    """The outcome of the affine step.

    Attributes:
        to_atlas_voxels: The (4, 4) matrix from the target's upright voxels to the atlas's.
        similarity: How well the scans then match.
        failure: Why the step failed, if it did. The two attributes above are then None.
        files: The files that were read.
    """

    to_atlas_voxels: np.ndarray | None = None
    similarity: Similarity | None = None
    failure: str | None = None
    files: list[Path] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class AtlasJob:
    """All that a worker needs to register one atlas.

    Attributes:
        rater: The atlas's name.
        labels, scan: Its files, or its images in memory.
        scan_name: What the user calls its scan.
        target: The scan to register it to.
        engine: The engine.
        flags: How the files are read.
        seed: The run's seed.
        alignment: The outcome of the affine step, once that has run.
    """

    rater: str
    labels: Any
    scan: Parts
    scan_name: str
    target: Target
    engine: RegistrationEngine
    flags: Flags
    seed: int
    alignment: Alignment | None = None

    def read(self, files: list[Path]) -> Atlas:
        """Read the atlas, and add each file that is opened to the list."""
        reading = Reading(self.flags, files)
        return read_atlas(self.rater, self.labels, self.scan, self.target, reading)


@dataclass(frozen=True, eq=False)
class WarpedAtlas:
    """An atlas on the target's grid, in the target's own storage order.

    Attributes:
        scan: (*grid.shape, channels) Its intensities, on their original scale.
        labels: Its labels, with the names that its file gives them.
        similarity: How well the scans match after the deformable step, if the engine has one.
    """

    scan: np.ndarray
    labels: Volume
    similarity: Similarity | None


def align_atlas(job: AtlasJob) -> Alignment:
    """Run the affine step. A fault in the atlas's files is raised, and any other is returned."""
    files: list[Path] = []
    atlas = job.read(files)
    target = job.target
    grid = target.frame.upright
    scan = replace(atlas.scan, data=scaled(atlas.scan.data))
    try:
        with _engine_errors_as_failures():
            in_world = job.engine.align(
                Volume(target.name, target.scan, grid), scan, Context(job.seed)
            )
        to_atlas_voxels = np.linalg.solve(
            scan.grid.to_world, checked_affine(in_world) @ grid.to_world
        )
        box = _box_of_labels(atlas, to_atlas_voxels, grid)
    except RegistrationFailure as failure:
        return Alignment(failure=str(failure), files=files)

    warp = Warp(_shape_of(box), to_atlas_voxels @ _from_box(box))
    fit = similarity(
        target.scan[box], warp.scan(scan.data), warp.mask(atlas.is_labelled), grid.spacing
    )
    return Alignment(to_atlas_voxels, fit, files=files)


def warp_atlas(job: AtlasJob) -> WarpedAtlas | RegistrationFailure:
    """Run the deformable step, and resample the atlas onto the whole of the target's grid."""
    alignment = job.alignment
    assert alignment and alignment.to_atlas_voxels is not None and alignment.similarity is not None
    with notices.muted():  # The affine step has given the files' warnings.
        atlas = job.read([])
    try:
        displacement = _displacement(job, atlas, alignment.to_atlas_voxels)
    except RegistrationFailure as failure:
        return RegistrationFailure(str(failure))  # A new one holds no frames, and so no arrays.

    frame = job.target.frame
    warp = Warp(frame.upright.shape, alignment.to_atlas_voxels, displacement)
    scan, labels = _resampled(job, atlas, warp)
    fit = None
    if displacement is not None:
        is_labelled = labelled_voxels(labels, Reading(job.flags))
        fit = similarity(job.target.scan, scaled(scan), is_labelled, frame.upright.spacing)
        if fit.near_labels < alignment.similarity.near_labels:  # The deformation did harm.
            scan, labels = _resampled(job, atlas, replace(warp, displacement=None))
            fit = alignment.similarity

    stored_labels = replace(labels, data=frame.to_stored(labels.data), grid=frame.stored)
    return WarpedAtlas(frame.scan_to_stored(scan), stored_labels, fit)


def _resampled(job: AtlasJob, atlas: Atlas, warp: Warp) -> tuple[np.ndarray, Volume]:
    """Return an atlas's scan and labels on the target's upright grid."""
    outside = outside_value(Reading(job.flags))
    labels = replace(
        atlas.labels,
        data=warp.labels(atlas.labels.data, outside),
        grid=job.target.frame.upright,
        is_cropped=False,
        is_thresholded=True,
    )
    return warp.scan(atlas.scan.data), labels


def _displacement(job: AtlasJob, atlas: Atlas, to_atlas_voxels: np.ndarray) -> np.ndarray | None:
    """Have the engine deform the box round the labels, and extend its field to the whole grid."""
    if type(job.engine).deform is RegistrationEngine.deform:
        return None
    target = job.target
    grid = target.frame.upright
    is_labelled = Warp(grid.shape, to_atlas_voxels).mask(atlas.is_labelled)
    box = _box_to_deform(is_labelled, grid)
    box_grid = Grid(_shape_of(box), grid.to_world @ _from_box(box))
    aligned = Warp(box_grid.shape, to_atlas_voxels @ _from_box(box)).scan(atlas.scan.data)

    # Both are scaled anew, since bright tissue outside the box may have set the scale so far.
    with _engine_errors_as_failures():
        in_box = job.engine.deform(
            Volume(target.name, scaled(target.scan[box]), box_grid),
            Volume(atlas.scan.name, scaled(aligned), box_grid),
            Context(job.seed),
        )
    if in_box is None:
        return None
    in_box = checked_displacement(in_box, box_grid.shape)
    padding = [(part.start, size - part.stop) for part, size in zip(box, grid.shape, strict=True)]
    return np.pad(in_box, [*padding, (0, 0)], mode="edge")


@contextmanager
def _engine_errors_as_failures() -> Iterator[None]:
    """Blame the atlas for an exception from the engine. Lack of memory is no fault of an atlas."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        lines = str(error).strip().splitlines() or ["no message"]
        cause = lines[-1].rstrip(".")
        raise RegistrationFailure(f"the engine raised {type(error).__name__} ({cause})") from error


def checked_affine(matrix: Any) -> np.ndarray:
    """Return what an engine's `align` gave, or raise `RegistrationFailure` if it is unusable."""
    if not _is_real_array(matrix, (4, 4)):
        raise RegistrationFailure("the engine's affine transform is not a 4×4 numpy array")
    if not np.isfinite(matrix).all():
        raise RegistrationFailure("its affine transform is not finite")
    if not np.allclose(matrix[3], [0, 0, 0, 1]):
        raise RegistrationFailure("the last row of its affine transform is not 0, 0, 0, 1")
    if np.linalg.det(matrix) <= 0 or not Grid((1, 1, 1), matrix).is_sound:
        raise RegistrationFailure("its affine transform mirrors or flattens it")
    return matrix


def checked_displacement(displacement: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return what an engine's `deform` gave, or raise `RegistrationFailure` if it is unusable."""
    if not _is_real_array(displacement, (*shape, 3)):
        raise RegistrationFailure(f"the engine's warp is not a numpy array of shape {(*shape, 3)}")
    if not np.isfinite(displacement).all():
        raise RegistrationFailure("its warp is not finite")
    return displacement


def _is_real_array(value: Any, shape: tuple[int, ...]) -> bool:
    return isinstance(value, np.ndarray) and value.shape == shape and value.dtype.kind in "iuf"


def _box_of_labels(atlas: Atlas, to_atlas_voxels: np.ndarray, grid: Grid) -> tuple[slice, ...]:
    """Return a box of the target that holds all that the atlas's similarity depends on."""
    if not atlas.is_labelled.any():
        raise RegistrationFailure("it has no labels")
    own_box = box_round(atlas.is_labelled, np.ones(3, int))
    corners_in_atlas = _from_box(own_box) @ corners(_shape_of(own_box))
    in_target = np.linalg.solve(to_atlas_voxels, corners_in_atlas)[:3]
    margins = in_voxels(REACH, grid.spacing, grid.shape)
    starts = np.clip(np.floor(in_target.min(axis=1)) - margins, 0, grid.shape).astype(int)
    stops = np.clip(np.ceil(in_target.max(axis=1)) + margins + 1, 0, grid.shape).astype(int)
    if (starts == stops).any():
        raise RegistrationFailure("its labels end up outside the target")
    return tuple(slice(*ends) for ends in zip(starts.tolist(), stops.tolist(), strict=True))


def _box_to_deform(is_labelled: np.ndarray, grid: Grid) -> tuple[slice, ...]:
    """Return the box round the aligned labels, with the widest margin that costs little."""
    if not is_labelled.any():
        raise RegistrationFailure("its labels end up outside the target")
    for margin in _MARGINS:
        box = box_round(is_labelled, in_voxels(margin, grid.spacing, grid.shape))
        if np.prod(_shape_of(box)) <= _SMALL_BOX:
            break
    return box


def _shape_of(box: tuple[slice, ...]) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def _from_box(box: tuple[slice, ...]) -> np.ndarray:
    """Return the (4, 4) matrix from indices in a box to indices in the whole image."""
    shift = np.eye(4)
    shift[:3, 3] = [part.start for part in box]
    return shift
