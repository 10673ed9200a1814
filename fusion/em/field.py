"""Markov-field smoothing of a fused image, on its disputed voxels only."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, Protocol

import numpy as np
from scipy import sparse

from fusion.core.errors import OptionError
from fusion.core.ratings import BACKGROUND, Ratings
from fusion.core.threads import in_threads
from fusion.em.posteriors import by_rows, one_hot, row_of_entries, softmax


class PaintableImage(Protocol):
    """What a Markov field needs of a `fusion.LabelMaps`."""

    @property
    def grid(self) -> Any: ...

    @property
    def unfused(self) -> np.ndarray: ...

    def paint(self, values: np.ndarray, elsewhere: float | np.ndarray = 0) -> np.ndarray: ...


# One thread takes this many voxels at a time.
_BLOCK_VOXELS = 1 << 16
# The mean field takes this many half steps, and then one full step.
_DAMPED_SWEEPS = 3
# This is the strength that "auto" stands for.
_USUAL_STRENGTH = 8.0
# Kappa is the agreement beyond chance between disputed voxels and their neighbours. An adaptive
# field is off below the first value, and at full strength from the second.
_KAPPA_RANGE = (0.03, 0.15)
# This keeps kappa finite where chance alone would give full agreement.
_LEAST_DISAGREEMENT = 1e-9


def markov_field(
    ratings: Ratings, strength: float | Literal["auto"], foreground: float = 0.0
) -> "MarkovField | None":
    """Return a `LabelEstimate.refine` that smooths images, for a fuser with an `mrf` option.

    Args:
        ratings: The ratings that are being fused.
        strength: The neighbours' weight, in log-odds. "auto" is 8 for images, or less where their
            labels form no patches, and 0 for tables.
        foreground: Log-odds added to every label but the background.

    Returns:
        The field, or None if its strength is 0.

    Raises:
        OptionError: A table was given a strength other than 0 or "auto".
    """
    if strength == "auto":
        if not ratings.from_images:
            return None
        return MarkovField(_USUAL_STRENGTH, foreground, adaptive=True)
    if not strength:
        return None
    if not ratings.from_images:
        raise OptionError("mrf is for images: a table's items have no neighbours.")
    return MarkovField(strength, foreground, adaptive=False)


@dataclass(frozen=True)
class MarkovField:
    """A Potts field, solved by mean field.

    A label's log-probability gains `strength` times its weighted share among the voxel's face
    neighbours. Axes weigh as the inverse square of their spacing, and beyond the image's edge is
    background. A label that has no probability at a voxel gains none.

    Attributes:
        strength: The neighbours' weight, in log-odds.
        foreground: Log-odds added to every label but the background.
        adaptive: Whether to weaken the field where labels form no patches.
    """

    strength: float
    foreground: float
    adaptive: bool

    def __call__(
        self, maps: PaintableImage, ratings: Ratings, posterior: sparse.csr_array
    ) -> tuple[np.ndarray, sparse.csr_array]:
        """Smooth the open voxels of one image: those that are disputed, and whose truth is unknown.

        Returns:
            Their positions in the flattened (C-order) image, and their new posterior.
        """
        if maps.grid.on_surface:
            if not self.adaptive:
                raise OptionError("mrf needs a grid, and surface labels come without their mesh.")
            return np.zeros(0, int), posterior[:0]
        lattice = _Lattice(maps, ratings, posterior)
        if len(lattice.voxels) == 0 or len(lattice.weights) == 0:
            return lattice.voxels, lattice.start
        return lattice.voxels, self._mean_field(lattice, ratings)

    def _mean_field(self, lattice: "_Lattice", ratings: Ratings) -> sparse.csr_array:
        """Return the open voxels' posterior after the mean-field sweeps."""
        beliefs = lattice.start.copy()
        # These arrays, and `support`, have a value for each stored entry of the beliefs.
        with np.errstate(divide="ignore"):
            log_evidence = np.log(beliefs.data)
        is_foreground = np.array(ratings.classes) != BACKGROUND
        bias = self.foreground * is_foreground[beliefs.indices]
        strength = self.strength

        for sweep in range(_DAMPED_SWEEPS + 1):
            support = lattice.support(beliefs)
            if self.adaptive and sweep == 0:
                patchiness = np.interp(lattice.kappa(beliefs, support), _KAPPA_RANGE, [0, 1])
                strength = strength * patchiness
                bias = bias * patchiness
            scores = log_evidence + bias + strength * support
            updated = softmax(by_rows(scores, beliefs.indices, beliefs.indptr, beliefs.shape[1]))
            if sweep < _DAMPED_SWEEPS:
                # With full steps, neighbours that update together could swap labels for ever.
                beliefs.data = (beliefs.data + updated.data) / 2
            else:
                beliefs.data = updated.data
        return beliefs


class _Lattice:
    """An image's open voxels, and where to find their neighbours' class probabilities.

    Every voxel's probabilities are a row of one table. First come the fixed rows: the posterior of
    each item, and then certainty in the label of each kind of unfused voxel and of the image's
    surroundings. After those, each open voxel has a row of its own.

    Attributes:
        voxels: (open voxels,) Their positions in the flattened (C-order) image.
        start: (open voxels, classes) Their posterior before smoothing.
        neighbours: (open voxels, faces) The table's row for each of their face neighbours.
        weights: (faces,) Each neighbour's weight. An axis of length 1 has no faces.
    """

    def __init__(self, maps: PaintableImage, ratings: Ratings, posterior: sparse.csr_array) -> None:
        """Find the open voxels of an image, and their neighbours."""
        self._fixed_rows = _fixed_rows(maps, ratings, posterior)
        n_fixed = self._fixed_rows.shape[0]
        items = posterior.shape[0]
        is_open_row = np.zeros(n_fixed, bool)
        is_open_row[:items] = ratings.disputed
        if ratings.known is not None:
            is_open_row[:items] &= ratings.known < 0

        # This image holds each voxel's row, inside a border of one voxel for the surroundings.
        shape = maps.grid.shape3
        rows = maps.paint(np.arange(items, dtype=np.int32), items + np.arange(len(maps.unfused)))
        rows = np.pad(np.ascontiguousarray(rows).reshape(shape), 1, constant_values=n_fixed - 1)
        flat_rows = rows.ravel()
        padded_voxels = np.flatnonzero(is_open_row[rows])
        self.start = self._fixed_rows[flat_rows[padded_voxels]]
        coordinates = np.array(np.unravel_index(padded_voxels, rows.shape)) - 1
        self.voxels = np.asarray(np.ravel_multi_index(tuple(coordinates), shape))
        del coordinates

        flat_rows[padded_voxels] = n_fixed + np.arange(len(padded_voxels))
        axes = np.flatnonzero(np.array(shape) > 1)
        steps = np.array(rows.strides)[axes] // rows.itemsize
        self.neighbours = flat_rows[padded_voxels[:, None] + np.append(steps, -steps)]
        self.weights = np.tile(maps.grid.spacing[axes] ** -2, 2)
        self.weights /= self.weights.sum()

    def _table(self, beliefs: sparse.csr_array) -> sparse.csr_array:
        """Return the whole table, given the open voxels' present probabilities."""
        return sparse.vstack([self._fixed_rows, beliefs], format="csr")

    def support(self, beliefs: sparse.csr_array) -> np.ndarray:
        """Return, for each stored entry of `beliefs`, its class's share among the neighbours."""
        table = self._table(beliefs)
        faces = len(self.weights)

        def support_in(span: slice) -> np.ndarray:
            neighbours, block = self.neighbours[span], beliefs[span]
            weights = np.tile(self.weights, len(neighbours))
            starts = np.arange(len(neighbours) + 1) * faces
            shares = by_rows(weights, neighbours.ravel(), starts, table.shape[0]) @ table
            return shares[row_of_entries(block), block.indices]

        edges = [*range(0, len(self.voxels), _BLOCK_VOXELS), len(self.voxels)]
        spans = [slice(start, stop) for start, stop in pairwise(edges)]
        return np.concatenate(list(in_threads(support_in, spans)))

    def kappa(self, beliefs: sparse.csr_array, support: np.ndarray) -> float:
        """Return the agreement beyond chance between the open voxels and their neighbours."""
        table = self._table(beliefs)
        uses_of_rows = np.bincount(self.neighbours.ravel(), minlength=table.shape[0])
        neighbours_shares = uses_of_rows @ table / self.neighbours.size
        by_chance = beliefs.sum(axis=0) @ neighbours_shares / len(self.voxels)
        observed = (beliefs.data * support).sum() / len(self.voxels)
        return (observed - by_chance) / max(1 - by_chance, _LEAST_DISAGREEMENT)


def _fixed_rows(
    maps: PaintableImage, ratings: Ratings, posterior: sparse.csr_array
) -> sparse.csr_array:
    """Return the fixed rows of a `_Lattice`. A label that is no class gets an empty row."""
    class_index = {label: index for index, label in enumerate(ratings.classes)}
    labels = [*maps.unfused.tolist(), BACKGROUND]
    certain_classes = np.array([class_index.get(label, -1) for label in labels])
    return sparse.vstack([posterior, one_hot(certain_classes, posterior.shape[1])], format="csr")
