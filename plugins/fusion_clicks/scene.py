"""The arrays that sparse OEM works on. Lengths are in units of each image's scatter."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# Set by hand on the public and simulated sets. docs/constants.md has what each is worth.
# In scatters, the width of a cell whose clicks are taken to be on one object.
_ONE_OBJECT = 1.5
# The repeat rate that is assumed of raters, and how many pairs of clicks that prior counts for.
_RARE_REPEATS, _PRIOR_PAIRS = 0.05, 1.0


@dataclass(frozen=True, eq=False)
class Scene:
    z: np.ndarray  # (clicks, dimensions)
    look: np.ndarray  # (clicks,)
    look_image: np.ndarray  # (looks,)
    volume: np.ndarray  # (images,)
    least_variance: np.ndarray  # (images,)

    @cached_property
    def image(self) -> np.ndarray:
        return self.look_image[self.look]

    @cached_property
    def gap(self) -> float:
        return 2 * float(np.abs(self.z).max(initial=0)) + 1000

    @cached_property
    def same_rater_chance(self) -> np.ndarray:
        """(images,) The chance that two clicks, drawn with replacement, are one rater's."""
        made = np.bincount(self.look, minlength=len(self.look_image))
        return np.bincount(self.look_image, made**2) / np.bincount(self.image) ** 2

    @cached_property
    def repeat_rate(self) -> np.ndarray:
        """(images,) How often a rater clicks one object again: 1 for independent clicks.

        It is judged from clicks too close to be on different objects, and not from the clusters,
        or wrongly merged objects would pass for repeats and invite more merging.
        """
        cell, _ = self.cells(_ONE_OBJECT)
        _, example, together = np.unique(cell, return_index=True, return_counts=True)
        _, own, alone = np.unique(
            cell * len(self.look_image) + self.look, return_index=True, return_counts=True
        )
        pairs = np.bincount(self.image[example], together * (together - 1) / 2)
        repeats = np.bincount(self.image[own], alone * (alone - 1) / 2)
        clicks = np.bincount(self.image)
        chance = pairs * (self.same_rater_chance * clicks - 1) / (clicks - 1).clip(min=1)
        return ((repeats + _PRIOR_PAIRS * _RARE_REPEATS) / (chance + _PRIOR_PAIRS)).clip(
            _RARE_REPEATS, 1
        )

    def cells(self, width: float) -> tuple[np.ndarray, int]:
        """Each click's cell of a grid, numbering only the cells in use, and how many those are."""
        # The odd offset keeps evenly spaced clicks off the cells' edges, where rounding decides.
        corners = np.column_stack([self.image, np.floor(self.z / width + 0.0173).astype(np.int64)])
        order = np.lexsort(corners.T[::-1])
        cell = np.empty(len(order), np.int64)
        cell[order] = np.cumsum(np.append(0, np.diff(corners[order], axis=0).any(axis=1)))
        return cell, int(cell.max()) + 1

    def apart(self, image: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Places with each image set far from the others, so that one tree serves them all."""
        return np.column_stack([places[:, 0] + image * 2 * self.gap, places[:, 1:]])


@dataclass(frozen=True, eq=False)
class Components:
    image: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    clicks: np.ndarray  # the expected number of each one's clicks
    identity: np.ndarray

    @staticmethod
    def round(image: np.ndarray, mean: np.ndarray, clicks: np.ndarray) -> Components:
        covariance = np.tile(np.eye(mean.shape[1]), (len(mean), 1, 1))
        return Components(image, mean, covariance, clicks, np.full(len(mean), -1))

    @staticmethod
    def join(*parts: Components) -> Components:
        return Components(
            *map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True))
        )

    def take(self, chosen: np.ndarray) -> Components:
        return Components(*(values[chosen] for values in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Fit:
    """The state after an EM step."""

    components: Components
    nearby: np.ndarray  # (nearby, clicks) Component numbers
    responsibilities: np.ndarray  # (nearby, clicks) Responsibilities
    stray: np.ndarray  # (clicks,) The probability of being an outlier
    squares: np.ndarray  # (components, dimensions, dimensions) Weighted scatter matrices
    weight: np.ndarray  # (components,) The sum of the weights behind `squares`
    pooled: np.ndarray  # (images,) The variance that covariances are pulled towards

    @cached_property
    def assignment(self) -> np.ndarray:
        """(clicks,) The likeliest component, or -1 for a likely outlier."""
        best = np.take_along_axis(self.nearby, self.responsibilities.argmax(axis=0)[None], axis=0)[
            0
        ]
        return np.where(self.stray <= 0.5, best, -1)
