"""An example of a method that uses space. It runs on label images and on studies."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import fusion


@dataclass(frozen=True)
class ShapeOptions(fusion.LabelOptions):
    softness: float = fusion.option(
        1.0, "The gap in mean distance, in mm, that makes a label e times likelier.", above=0
    )
    furthest: float = fusion.option(
        50.0, "Distances count up to this, in mm. A label that a rater lacks is this far.", above=0
    )


class ShapeAverage(fusion.Fuser):
    """Shape-based averaging: each voxel takes the label that it is deepest inside, on average.

    A rater's distance to a label's edge is negative inside the label and positive outside. Unlike
    a vote, this puts a contour midway between the raters', and seldom breaks a structure up.

    Rohlfing and Maurer (2007), Shape-based averaging, IEEE Transactions on Image Processing 16.

    Example: fusion fuse rater*.nii.gz -m shape-average -o out.nii.gz
    """

    name = "shape-average"
    # Taking `Ratings` rather than `LabelMaps` is what lets a study pool its raters' figures.
    accepts = (fusion.Ratings,)
    supports = frozenset({"missing"})
    Options = ShapeOptions

    def suits(self, ratings: fusion.Ratings) -> bool:
        return ratings.from_images

    def fuse(
        self, ratings: fusion.Ratings, options: ShapeOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        if not ratings.from_images:
            raise fusion.OptionError("shape-average is for images: a table's items have no shape.")
        # The vote is already right wherever raters agree. `refine` does the rest, image by image.
        vote = context.run("vote", ratings)
        return fusion.LabelEstimate(vote.posterior, refine=partial(average_shapes, options))


def average_shapes(
    options: ShapeOptions, maps: fusion.LabelMaps, ratings: fusion.Ratings, posterior: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Give each disputed voxel a posterior from the raters' mean signed distance to each label."""
    from scipy.special import softmax

    if maps.grid.on_surface:
        raise fusion.OptionError("shape-average needs a grid, which surface labels lack.")
    voxels = maps.disputed_voxels()
    summed_distances = np.zeros((len(voxels), len(ratings.classes)))
    rater_counts = np.zeros((len(voxels), 1))
    for rater in maps.raters:
        image = maps.rater_image(rater).reshape(maps.grid.shape3)
        is_labelled = image != maps.unlabelled
        has_vote = is_labelled.flat[voxels]
        rater_counts[has_vote] += 1
        for column, label in enumerate(ratings.classes):
            to_inside = distance_to(image == label, maps.grid, options.furthest)
            to_outside = distance_to(is_labelled & (image != label), maps.grid, options.furthest)
            summed_distances[has_vote, column] += (to_inside - to_outside).flat[voxels[has_vote]]
    return voxels, softmax(-summed_distances / rater_counts / options.softness, axis=1)


def distance_to(region: np.ndarray, grid: fusion.Grid, furthest: float) -> np.ndarray:
    """Return each voxel's distance to a region, in mm, up to `furthest`."""
    from scipy.ndimage import distance_transform_edt

    if not region.any():
        return np.full(region.shape, furthest)
    return distance_transform_edt(~region, grid.spacing).clip(max=furthest)


@fusion.hookimpl
def fusion_fusers() -> list[fusion.Fuser]:
    return [ShapeAverage()]
