"""Fit the affine transform that best correlates an atlas's scan with the target.

The fit is Gauss-Newton descent in its inverse compositional form (Baker and Matthews 2004), with
the step length of Evangelidis and Psarakis (2008). In that form the derivatives belong to the
target, so they are computed once, and many starting positions can be refined side by side.

A transform is a square matrix that takes homogeneous positions in the target to those in the atlas.
"""

import itertools
import math
from functools import cache

import numpy as np

from fusion_atlas.pyramid import Scan

# The coarsest level has about this many voxels across the anatomy, by the number of axes.
_COARSEST_WIDTH = {2: 24, 3: 14}
# Each level is twice as fine as the last. The deformable step supplies any finer detail.
_MOST_LEVELS = 3
# After the first level, voxels are at least this many times the target's smallest spacing.
_FINEST_LEVEL = 1.25
# A level is compared at about this many points, and at fewer while many starts are tried.
_POINTS = 4000
_POINTS_IN_SEARCH = 400
# A point is used only if the target's gradient there is at least this share of the mean gradient.
_LEAST_GRADIENT = 0.1
# Descent ends after so many steps, or when a step moves points by under this share of a voxel.
_MOST_STEPS = 20
_STEPS_IN_SEARCH = 8
_SETTLED = 0.02
# A step is divided by the correlation, but by no less than this, since early ones may be near 0.
_LEAST_DIVISOR = 0.4
# While the steps keep their direction, each adds this share of the last. Otherwise the fit would
# only creep where the correlation hardly changes, as when a round object turns.
_MOMENTUM = 0.8
# The normal equations get this share of their mean diagonal added, so that a parameter which the
# scan does not determine, as across a thin slab, stays where it is.
_DAMPING = 1e-3
# Other rotations are tried if the coarsest level correlates less than this. It is high, since
# the outline of a rounded object can reach 0.7 even in a wrong orientation. A whole brain has 0.9.
_GOOD_CORRELATION = 0.85
# So many of the best starts get a second round of rigid steps, and so many a full affine fit.
_SEMIFINALISTS = 16
_FINALISTS = 4
# Another start replaces the first fit only if it gains this much correlation.
_CLEAR_GAIN = 0.02
# A fit that stretches or shrinks any direction by more than this factor has collapsed.
_MOST_STRETCH = 2.5


def fit_affine(target: Scan, atlas: Scan) -> np.ndarray:
    """Return the transform from the target's positions to the atlas's."""
    target_centre, extent = target.centre_and_extent()
    atlas_centre, _ = atlas.centre_and_extent()
    coarsest, *finer = _resolutions(target, extent)

    # The centres of mass match if both scans show the same anatomy. If one shows more, the middles
    # of their fields of view may match, or the positions in their headers may be right already.
    no_turn = np.eye(target.n_axes)
    upright_starts = [
        _turning(no_turn, target_centre, atlas_centre),
        _turning(no_turn, target.middle(), atlas.middle()),
        np.eye(target.n_axes + 1),
    ]
    turned_starts = [
        _turning(rotation, target_centre, atlas_centre)
        for rotation in _starting_rotations(target.n_axes)
    ]
    transform = _coarse_fit(target, atlas, coarsest, upright_starts, turned_starts)

    for resolution in finer:
        levels = target.level(resolution), atlas.level(resolution)
        fits, _ = _Comparison(*levels, resolution, _POINTS).refine(transform[None], _MOST_STEPS)
        transform = fits[0]
    return transform


def _coarse_fit(
    target: Scan,
    atlas: Scan,
    resolution: float,
    upright_starts: list[np.ndarray],
    turned_starts: list[np.ndarray],
) -> np.ndarray:
    """Fit the coarsest level from the upright starts, and if that is poor, from the turned ones."""
    levels = target.level(resolution), atlas.level(resolution)
    search = _Comparison(*levels, resolution, _POINTS_IN_SEARCH)
    comparison = _Comparison(*levels, resolution, _POINTS)

    rigid_fits, upright_rigid_correlation = _best_rigid_fits(search, upright_starts, n_kept=1)
    (upright_fit,), (upright_correlation,) = comparison.refine(rigid_fits, _MOST_STEPS)
    if upright_correlation >= _GOOD_CORRELATION:
        return upright_fit

    rigid_fits, turned_rigid_correlation = _best_rigid_fits(search, turned_starts, _FINALISTS)
    if turned_rigid_correlation < upright_rigid_correlation + _CLEAR_GAIN:
        return upright_fit
    turned_fits, turned_correlations = comparison.refine(rigid_fits, _MOST_STEPS)
    if turned_correlations.max() < upright_correlation + _CLEAR_GAIN:
        return upright_fit
    return turned_fits[turned_correlations.argmax()]


def _best_rigid_fits(
    search: "_Comparison", starts: list[np.ndarray], n_kept: int
) -> tuple[np.ndarray, float]:
    """Move some starts rigidly in two rounds. Return the best fits, and the best correlation."""
    fits = np.array(starts)
    for n_survivors in (_SEMIFINALISTS, n_kept):
        fits, correlations = search.refine(fits, _STEPS_IN_SEARCH, is_rigid=True)
        fits = fits[np.argsort(-correlations, kind="stable")[:n_survivors]]
    return fits, float(correlations.max())


def _resolutions(target: Scan, extent: float) -> list[float]:
    """Return the voxel size of each level of the pyramid, in mm, with the coarsest first."""
    finest_spacing = target.spacing.min()
    coarsest = max(extent / _COARSEST_WIDTH[target.n_axes], finest_spacing)
    halved = [coarsest / 2**level for level in range(1, _MOST_LEVELS)]
    return [coarsest, *(size for size in halved if size >= _FINEST_LEVEL * finest_spacing)]


def _turning(rotation: np.ndarray, source: np.ndarray, destination: np.ndarray) -> np.ndarray:
    """Return the transform that rotates about one point, and moves that point to another."""
    transform = np.eye(len(rotation) + 1)
    transform[:-1, :-1] = rotation
    transform[:-1, -1] = destination - rotation @ source
    return transform


@cache
def _starting_rotations(n_axes: int) -> list[np.ndarray]:
    """Return rotations that are spread over all orientations. None of them is a reflection.

    They are the right-angled turns, each alone and after a turn of 45° in each plane.
    """
    identity = np.eye(n_axes)
    right_angled = []
    for order in itertools.permutations(range(n_axes)):
        for signs in itertools.product((1, -1), repeat=n_axes):
            matrix = identity[list(order)] * signs
            if np.linalg.det(matrix) > 0:
                right_angled.append(matrix)

    turns_of_45_degrees = [identity]
    for plane in itertools.combinations(range(n_axes), 2):
        oblique = identity.copy()
        oblique[np.ix_(plane, plane)] = np.array([[1, -1], [1, 1]]) * math.sqrt(0.5)
        turns_of_45_degrees.append(oblique)
    return [turn @ oblique for turn in right_angled for oblique in turns_of_45_degrees]


def _small_motions(n_axes: int, is_rigid: bool) -> np.ndarray:
    """Return (parameters, axes + 1, axes + 1) matrices: how each parameter changes a transform."""
    size = n_axes + 1
    single_entries = np.eye(size * size).reshape(size, size, size, size)
    if not is_rigid:
        return single_entries[:n_axes].reshape(-1, size, size)
    shifts = [single_entries[axis, -1] for axis in range(n_axes)]
    planes = itertools.combinations(range(n_axes), 2)
    turns = [single_entries[i, j] - single_entries[j, i] for i, j in planes]
    return np.array(shifts + turns)


class _Comparison:
    """One level of the two scans, compared at a sample of the target's voxels."""

    def __init__(self, target: Scan, atlas: Scan, resolution: float, n_points: int) -> None:
        """Choose at most `n_points` where the target has detail, and take its gradients there."""
        self._atlas = atlas
        self._resolution = resolution
        self._n_axes = target.n_axes

        # These have the shape (channels, voxels, axes).
        by_index = np.stack(np.gradient(target.channels, axis=range(1, target.n_axes + 1)), -1)
        by_index = by_index.reshape(len(target.channels), -1, target.n_axes)
        steepness = np.abs(by_index).sum(axis=(0, 2))
        informative = np.flatnonzero(steepness >= _LEAST_GRADIENT * steepness.mean())
        voxels = _spread_sample(informative, n_points)
        gradients = by_index[:, voxels] @ np.linalg.inv(target.to_world[:-1, :-1])

        positions = target.position(np.column_stack(np.unravel_index(voxels, target.shape)))
        # The fit works in coordinates that are centred on the points and scaled by their spread.
        # Then a unit of any parameter moves the points about equally far.
        centre = positions.mean(axis=0)
        self._radius = max(float(np.sqrt(positions.var(axis=0).mean())), resolution)
        no_position = np.zeros(target.n_axes)
        self._to_world = _turning(self._radius * np.eye(target.n_axes), no_position, centre)
        self._points = np.vstack([(positions - centre).T / self._radius, np.ones(len(voxels))])

        values = target.channels.reshape(len(target.channels), -1)[:, voxels].ravel()
        values = values.astype(float) - values.mean()
        length = np.linalg.norm(values) or 1
        self._target_values = values / length
        self._gradients = gradients * self._radius / length

    def refine(
        self, transforms: np.ndarray, most_steps: int, is_rigid: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Improve each of several transforms.

        Returns:
            The best transform that each start reached, and its correlation.
        """
        motions = _small_motions(self._n_axes, is_rigid)
        solver = self._step_solver(motions)
        one_voxel = self._resolution / self._radius
        current = transforms @ self._to_world
        best = current.copy()
        best_correlations = np.full(len(transforms), -np.inf)
        steps = np.zeros((len(transforms), len(motions)))

        for _ in range(most_steps):
            values = self._atlas_values(current)
            correlations = values @ self._target_values
            is_better = (correlations > best_correlations) & self._is_plausible(current)
            best[is_better] = current[is_better]
            best_correlations[is_better] = correlations[is_better]

            new_steps = values @ solver / correlations.clip(min=_LEAST_DIVISOR)[:, None]
            keeps_direction = (new_steps * steps).sum(axis=1, keepdims=True) > 0
            steps = new_steps + _MOMENTUM * keeps_direction * steps
            lengths = np.linalg.norm(steps, axis=1, keepdims=True) / one_voxel
            if lengths.max() < _SETTLED:
                break
            # The linear model holds only for about a voxel.
            steps /= lengths.clip(min=1)
            changes = np.tensordot(steps, motions, axes=1)
            current = current @ np.linalg.inv(np.eye(self._n_axes + 1) + changes)
        return best @ np.linalg.inv(self._to_world), best_correlations

    def _step_solver(self, motions: np.ndarray) -> np.ndarray:
        """Return the (values, parameters) matrix that takes the atlas's values to a step."""
        displacements = motions[:, :-1] @ self._points
        jacobian = np.einsum("cva,pav->cvp", self._gradients, displacements)
        jacobian = jacobian.reshape(-1, len(motions))
        # Correlation ignores a change of brightness or of contrast, so the step must too.
        jacobian -= jacobian.mean(axis=0)
        jacobian -= np.outer(self._target_values, self._target_values @ jacobian)
        hessian = jacobian.T @ jacobian
        hessian += _DAMPING * hessian.diagonal().mean() * np.eye(len(motions))
        return jacobian @ np.linalg.pinv(hessian)

    def _atlas_values(self, transforms: np.ndarray) -> np.ndarray:
        """Return the atlas's (transforms, values) at the points, centred and of unit length."""
        to_indices = np.linalg.inv(self._atlas.to_world)[:-1] @ transforms
        indices = np.moveaxis(to_indices @ self._points, 1, 0)
        # Beyond its edge the atlas is 0, which after local normalisation means no detail.
        values = np.hstack(list(self._atlas.interpolate(indices)), dtype=float)
        values -= values.mean(axis=1, keepdims=True)
        lengths = np.linalg.norm(values, axis=1, keepdims=True)
        return values / np.where(lengths > 0, lengths, 1)

    def _is_plausible(self, transforms: np.ndarray) -> np.ndarray:
        """Tell which transforms keep the anatomy at about its own size."""
        stretches = np.linalg.svd(transforms[:, :-1, :-1], compute_uv=False) / self._radius
        return (stretches[:, 0] < _MOST_STRETCH) & (stretches[:, -1] > 1 / _MOST_STRETCH)


def _spread_sample(voxels: np.ndarray, most: int) -> np.ndarray:
    """Choose at most so many of some voxels, evenly.

    One is taken from each stretch of the list, at a place that advances by the golden ratio. A
    fixed place could fall in step with the image's rows, and sample only a few columns.
    """
    if len(voxels) <= most:
        return voxels
    stretches = np.arange(most)
    places = stretches * (math.sqrt(5) - 1) / 2 % 1
    return voxels[((stretches + places) * len(voxels) / most).astype(int)]
