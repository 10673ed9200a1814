"""Markov-field smoothing of a fused image, on its disputed voxels only."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import sparse

from fusion.core.errors import OptionError
from fusion.core.ratings import BACKGROUND, Ratings
from fusion.core.threads import in_threads
from fusion.em.posteriors import by_rows, one_hot, softmax

if TYPE_CHECKING:
    from fusion.kinds.images.observation import LabelMaps

_BLOCK = 1 << 16
_SWEEPS = 3
_USUAL_STRENGTH = 8.0
# Agreement beyond chance (as in kappa) between disputed voxels and their neighbours: an adaptive
# field is off below the first, and at full strength from the second.
_PATCHY = (0.03, 0.15)


def markov_field(
    ratings: Ratings, strength: float | Literal["auto"], foreground: float = 0.0
) -> "MarkovField | None":
    """A `LabelEstimate.refine` for an `mrf` option; None if there is nothing to smooth."""
    if strength == "auto":
        return MarkovField(_USUAL_STRENGTH, foreground, True) if ratings.from_images else None
    if strength and not ratings.from_images:
        raise OptionError("mrf is for images: a table's items have no neighbours.")
    return MarkovField(strength, foreground, False) if strength else None


@dataclass(frozen=True)
class MarkovField:
    """A Potts field, solved by mean field.

    A label's log-probability gains `strength` times its weighted share among the voxel's face
    neighbours. Axes weigh as the inverse square of their spacing, and beyond the image's edge is
    background. A label that has no probability at a voxel gains none.

    Attributes:
        foreground: Log-odds added to every label but the background.
        adaptive: Weaken the field where labels form no patches.
    """

    strength: float
    foreground: float
    adaptive: bool

    def __call__(
        self, maps: "LabelMaps", ratings: Ratings, posterior: sparse.csr_array
    ) -> tuple[np.ndarray, sparse.csr_array]:
        """The disputed voxels' positions in the flattened (C-order) image, and their posterior."""
        items, classes = posterior.shape
        if maps.grid.on_surface:
            if not self.adaptive:
                raise OptionError("mrf needs a grid, and surface labels come without their mesh.")
            return np.zeros(0, int), posterior[:0]
        is_open = ratings.disputed & (True if ratings.known is None else ratings.known < 0)
        # Rows past the items are certain labels: the unfused voxels', and the surroundings'.
        fixed = [
            ratings.classes.index(v) if v in ratings.classes else -1
            for v in (*maps.unfused.tolist(), BACKGROUND)
        ]
        base = sparse.vstack([posterior, one_hot(np.array(fixed), classes)], format="csr")
        rows = maps.paint(np.arange(items, dtype=np.int32), items + np.arange(len(maps.unfused)))
        rows = np.pad(
            np.ascontiguousarray(rows).reshape(maps.grid.shape3),
            1,
            constant_values=base.shape[0] - 1,
        )
        padded = np.flatnonzero(np.append(is_open, np.zeros(len(fixed), bool))[rows])
        current = base[rows.ravel()[padded]]
        voxels: Any = np.ravel_multi_index(
            np.array(np.unravel_index(padded, rows.shape)) - 1, maps.grid.shape3
        )
        axes = np.flatnonzero(np.array(maps.grid.shape3) > 1)
        if not len(voxels) or not len(axes):
            return voxels, current

        rows.ravel()[padded] = base.shape[0] + np.arange(len(padded))
        steps = np.array(rows.strides)[axes] // rows.itemsize
        beside = rows.ravel()[padded[:, None] + np.append(steps, -steps)]
        weights = np.tile(maps.grid.spacing[axes] ** -2, 2)
        weights /= weights.sum()
        lift = self.foreground * (np.array(ratings.classes) != BACKGROUND)[current.indices]
        with np.errstate(divide="ignore"):
            evidence, strength = np.log(current.data), self.strength
        spans = pairwise([*range(0, len(voxels), _BLOCK), len(voxels)])
        blocks = [(beside[low:high], current[low:high]) for low, high in spans]
        for sweep in range(_SWEEPS + 1):
            table = sparse.vstack([base, current], format="csr")
            support = np.concatenate(list(in_threads(partial(_support, weights, table), blocks)))
            if self.adaptive and not sweep:
                around = np.bincount(beside.ravel(), minlength=table.shape[0]) @ table / beside.size
                chance = current.sum(axis=0) @ around / len(voxels)
                kappa = ((current.data * support).sum() / len(voxels) - chance) / max(
                    1 - chance, 1e-9
                )
                share = np.interp(kappa, _PATCHY, [0, 1])
                strength, lift = strength * share, lift * share
            scores = evidence + lift + strength * support
            odds = softmax(by_rows(scores, current.indices, current.indptr, classes)).data
            # Half steps, or neighbours that update together can swap labels for ever.
            current.data = odds if sweep == _SWEEPS else (current.data + odds) / 2
        return voxels, current


def _support(
    weights: np.ndarray, table: sparse.csr_array, block: tuple[np.ndarray, sparse.csr_array]
) -> np.ndarray:
    """For each label that each voxel may have, its weighted share among the neighbours' rows."""
    beside, own = block
    starts = np.arange(len(beside) + 1) * len(weights)
    shares = by_rows(np.tile(weights, len(beside)), beside.ravel(), starts, table.shape[0]) @ table
    return shares[np.repeat(np.arange(len(beside)), np.diff(own.indptr)), own.indices]
