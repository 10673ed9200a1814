"""The checks of a registration engine, on simulated scans whose true transform is known."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fusion.core.running import Context
from fusion.formats.images.grid import Grid
from fusion.formats.images.volume import Volume
from fusion.kinds.libraries.engine import RegistrationEngine
from fusion.testing.checking import Check, ConformanceError, demand, run_checks

# The sample scans have these shapes, and voxels of this size in mm.
_SHAPES = {"a volume": (36, 32, 24), "a slice": (64, 56, 1)}
_SPACING = (1.0, 1.2, 1.5)
# The sample atlas is turned by this many degrees about z, and moved by these millimetres.
_TURN = 8
_MOVE = (5.0, -3.0, 0.0)
# For the deformable step, it is displaced by up to these voxels.
_BULGE = (1.5, -1.0, 0.0)
# An engine must remove at least half of the misalignment.
_MOST_ERROR_LEFT = 0.5
_BLOBS = 150


def check_registration(engine: RegistrationEngine) -> None:
    """Have an engine register simulated scans in 3-D and 2-D, and check that it undoes the motion.

    Args:
        engine: The engine, which need not be installed.

    Raises:
        ConformanceError: It lists every check that failed, each with its remedy.
    """
    checks: list[Check] = [("installation", engine.check_installed)]
    for name, shape in _SHAPES.items():
        checks.append((f"aligning {name}", partial(_aligns, engine, shape)))
        checks.append((f"deforming {name}", partial(_deforms, engine, shape)))
    run_checks(engine, checks)


def _aligns(engine: RegistrationEngine, shape: tuple[int, ...]) -> None:
    """Check that `align` finds an atlas that is the target, turned and moved in its header."""
    from fusion.kinds.libraries.steps import checked_affine

    grid = _grid(shape)
    target = Volume("target", _anatomy(_indices(shape), shape), grid)
    cosine, sine = np.cos(np.radians(_TURN)), np.sin(np.radians(_TURN))
    motion = np.eye(4)
    motion[:2, :2] = [[cosine, -sine], [sine, cosine]]
    motion[:3, 3] = _MOVE
    atlas = Volume("atlas", target.data.copy(), Grid(shape, motion @ grid.to_world))

    found = _checked(checked_affine, _run_twice(engine.align, target, atlas))
    voxels = _indices(shape).reshape(-1, 3)
    positions = grid.to_world @ np.column_stack([voxels, np.ones(len(voxels))]).T
    error = np.linalg.norm((found - motion) @ positions, axis=0).mean()
    error_at_start = np.linalg.norm((np.eye(4) - motion) @ positions, axis=0).mean()
    demand(
        error < _MOST_ERROR_LEFT * error_at_start,
        f"it leaves {error:.1f} mm of a misalignment of {error_at_start:.1f} mm. Return the matrix "
        "from the target's RAS positions to the atlas's, and not its inverse or its LPS form.",
    )


def _deforms(engine: RegistrationEngine, shape: tuple[int, ...]) -> None:
    """Check that `deform` finds a smooth bulge in the middle of a scan, if it gives any field."""
    from fusion.kinds.libraries.steps import checked_displacement

    voxels = _indices(shape)
    from_middle = (voxels - np.subtract(shape, 1) / 2) / shape
    true_field = np.exp(-8 * (from_middle**2).sum(axis=-1, keepdims=True)) * _BULGE
    target = Volume("target", _anatomy(voxels + true_field, shape), _grid(shape))
    aligned = Volume("atlas", _anatomy(voxels, shape), _grid(shape))

    field = _run_twice(engine.deform, target, aligned)
    if field is None:
        return
    field = _checked(partial(checked_displacement, shape=shape), field)
    is_central = (np.abs(from_middle) < 0.25).all(axis=-1)
    error = np.linalg.norm((field - true_field)[is_central], axis=-1).mean()
    error_at_start = np.linalg.norm(true_field[is_central], axis=-1).mean()
    demand(
        error < _MOST_ERROR_LEFT * error_at_start,
        f"it leaves {error:.1f} voxels of a misalignment of {error_at_start:.1f}. Return the step "
        "from each of the target's voxels into the atlas, in voxels and in the order x, y, z.",
    )


def _run_twice(step: Callable[..., Any], target: Volume, atlas: Volume) -> Any:
    """Run a step, check that it changes no input and repeats its answer, and return that."""
    originals = target.data.copy(), atlas.data.copy()
    first = step(target, atlas, Context())
    demand(
        np.array_equal(originals[0], target.data) and np.array_equal(originals[1], atlas.data),
        "it changed a scan that it was given. Work on a copy.",
    )
    second = step(target, atlas, Context())
    if isinstance(first, np.ndarray):
        demand(
            np.array_equal(first, second, equal_nan=True),
            "two runs with one seed differ. Draw any random numbers from context.rng().",
        )
    return first


def _checked(check: Callable[[Any], np.ndarray], outcome: Any) -> np.ndarray:
    """Apply the check that Fusion applies to a step's outcome in a real run."""
    from fusion.kinds.libraries.steps import RegistrationFailure

    try:
        return check(outcome)
    except RegistrationFailure as failure:
        raise ConformanceError(f"Fusion would leave the atlas out, because {failure}.") from None


def _grid(shape: tuple[int, ...]) -> Grid:
    return Grid(shape, np.diag([*_SPACING, 1]))


def _indices(shape: tuple[int, ...]) -> np.ndarray:
    """Return the (x, y, z, 3) indices of a grid's voxels."""
    return np.moveaxis(np.indices(shape, float), 0, -1)


def _anatomy(voxels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return a scan of many small blobs, at (x, y, z, 3) fractional voxels of a grid."""
    centres = np.random.default_rng(0).uniform(0.1, 0.9, (_BLOBS, 3)) * np.subtract(shape, 1)
    scan = np.zeros(shape, np.float32)
    for centre in centres:
        scan += np.exp(-((voxels - centre) ** 2).sum(axis=-1) / 6)
    return np.tanh(scan / 2)[..., None]
