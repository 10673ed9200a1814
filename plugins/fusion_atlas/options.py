"""The settings of joint label fusion, and what the two methods built on it share."""

import importlib.util
import math
import re
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import fusion

_LARGEST_RADIUS = 10
# Voxels this many times as long as on the finest axis count as thick slices.
_THICK = 2.0
NEEDS_NUMBA = (
    "Fusing with scans needs numba, which is in the `atlas` extra. Install it with: "
    "pip install numba"
)


@dataclass(frozen=True)
class JointOptions:
    patch_radius: int | str = fusion.option(
        2, "Of the patches that are compared, in voxels; or one for each axis, as in 2x2x1."
    )
    search_radius: int | str = fusion.option(
        3, "How far to look for each atlas's best patch, likewise. 0 makes no search."
    )
    alpha: float = fusion.option(0.1, "Added to the diagonal. More evens the weights out.", above=0)
    beta: float = fusion.option(
        2.0, "The power of the patches' errors. More favours the best atlas.", above=0, at_most=20
    )

    def radii(self, grid: fusion.Grid) -> tuple[np.ndarray, np.ndarray]:
        """The patch's and the search's, along x, y and z."""
        patch = _radius(self.patch_radius, "patch_radius", grid)
        if not patch.any():
            raise fusion.OptionError("patch_radius must be at least 1 along an axis of the image.")
        return patch, _radius(self.search_radius, "search_radius", grid)


@dataclass(frozen=True)
class Rules:
    """What the two methods do differently when they match patches.

    Attributes:
        distance_cost: The correlation that a shift must gain for each squared voxel of its length.
        least_correlation: A patch that matches nothing this well stays where it is.
        blank_share: The most weight for atlases whose matched patches are blank, together.
    """

    distance_cost: float
    least_correlation: float
    blank_share: float


def _radius(given: int | str, name: str, grid: fusion.Grid) -> np.ndarray:
    words = re.split(r"[x×,]", str(given))
    is_long = np.array(grid.shape3) > 1
    is_valid = all(word.isdecimal() and int(word) <= _LARGEST_RADIUS for word in words)
    if not is_valid or len(words) not in (1, 3, max(2, len(grid.shape))):
        raise fusion.OptionError(
            f"{name} must be a whole number from 0 to {_LARGEST_RADIUS}, or one for each axis as "
            f"in 2x2x1, not {given!r}."
        )
    if len(words) > 1:
        return np.array([*map(int, words), 0][:3]) * is_long
    stretch = stretch_of(grid)
    return np.ceil(int(words[0]) / np.where(stretch < _THICK, 1, stretch)).astype(int) * is_long


def stretch_of(grid: fusion.Grid) -> np.ndarray:
    """A voxel's length along each axis, over its least. An axis of one voxel does not count."""
    finest = grid.spacing[np.array(grid.shape3) > 1].min(initial=math.inf)
    return (grid.spacing / finest).round(2).clip(min=1)


def refined_vote(
    atlases: fusion.Atlases, options: JointOptions, context: fusion.Context, refine: Any
) -> fusion.LabelEstimate:
    """The vote, whose disputed voxels `refine(options, context, ...)` is to decide.

    The work waits for `refine`, which a study runs only for images that are out of date.
    """
    from fusion import em

    if importlib.util.find_spec("numba") is None:
        raise fusion.OptionError(NEEDS_NUMBA)
    ratings = atlases.ratings
    patch, search = options.radii(atlases.grid)
    # Without its ties, which would be reported although the scans settle them.
    voted = em.one_hot(em.decide(em.vote_shares(ratings))[0], len(ratings.classes))
    return fusion.LabelEstimate(
        em.with_known(ratings, voted),
        refine=partial(refine, options, context),
        details={"patch_radii": patch.tolist(), "search_radii": search.tolist()},
    )
