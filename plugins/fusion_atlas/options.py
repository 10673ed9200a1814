"""The settings of joint label fusion: the user's options, and each method's fixed rules."""

import math
import re
from dataclasses import dataclass

import numpy as np

import fusion

# No patch or search may have a larger radius, in voxels.
_LARGEST_RADIUS = 10
# An axis has thick slices if a voxel is at least this many times as long on it as on the finest.
_THICK_SLICE_RATIO = 2.0


@dataclass(frozen=True)
class JointOptions:
    """The options of the joint and corrective methods."""

    patch_radius: int | str = fusion.option(
        2, "The radius of the compared patches, in voxels; or one for each axis, as in 2x2x1."
    )
    search_radius: int | str = fusion.option(
        3, "How far to look for each atlas's best patch, written like patch_radius. 0 is no search."
    )
    alpha: float = fusion.option(
        0.1, "Added to the diagonal of the error matrix. More evens the weights out.", above=0
    )
    beta: float = fusion.option(
        2.0, "The power of the patches' errors. More favours the best atlas.", above=0, at_most=20
    )

    def radii(self, grid: fusion.Grid) -> tuple[np.ndarray, np.ndarray]:
        """Return the radii of the patch and of the search on this grid, each along x, y and z.

        Raises:
            OptionError: A radius is malformed, or the patch would be a single voxel.
        """
        patch_radii = _parse_radii(self.patch_radius, "patch_radius", grid)
        if not patch_radii.any():
            raise fusion.OptionError("patch_radius must be at least 1 along an axis of the image.")
        return patch_radii, _parse_radii(self.search_radius, "search_radius", grid)


@dataclass(frozen=True)
class MatchingRules:
    """What the two methods do differently when they match and weigh patches.

    Attributes:
        distance_cost: The correlation that a shift must gain for each squared voxel of its length.
        least_correlation: A patch is not shifted if its best correlation, less that cost, is lower.
        blank_share: The largest share of the weight that atlases with blank patches may have
            together. A patch is blank if it is flat where the target's is not.
    """

    distance_cost: float
    least_correlation: float
    blank_share: float


def _parse_radii(value: int | str, option_name: str, grid: fusion.Grid) -> np.ndarray:
    """Return the radii along x, y and z that an option's value, such as 2 or "2x2x1", stands for.

    A single radius shrinks across thick slices, so that it covers about the same distance there.
    Along an axis that has only one voxel, the radius is always 0.
    """
    words = re.split(r"[x×,]", str(value))
    are_in_range = all(word.isdecimal() and int(word) <= _LARGEST_RADIUS for word in words)
    allowed_counts = (1, 3, max(2, len(grid.shape)))
    if not are_in_range or len(words) not in allowed_counts:
        raise fusion.OptionError(
            f"{option_name} must be a whole number from 0 to {_LARGEST_RADIUS}, or one for each "
            f"axis as in 2x2x1, not {value!r}."
        )

    numbers = [int(word) for word in words]
    if len(numbers) == 1:
        spacing = relative_spacing(grid)
        thickness = np.where(spacing < _THICK_SLICE_RATIO, 1, spacing)
        radii = np.ceil(numbers[0] / thickness).astype(int)
    elif len(numbers) == 2:
        radii = np.array([*numbers, 0])
    else:
        radii = np.array(numbers[:3])
    return np.where(np.array(grid.shape3) > 1, radii, 0)


def relative_spacing(grid: fusion.Grid) -> np.ndarray:
    """Return the spacing along x, y and z, as multiples of the finest, and at least 1.

    An axis that has only one voxel does not count as the finest.
    """
    has_extent = np.array(grid.shape3) > 1
    finest = grid.spacing[has_extent].min(initial=math.inf)
    return (grid.spacing / finest).round(2).clip(min=1)
