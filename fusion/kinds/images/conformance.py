"""A sample of label images, and the checks of a fuser's `refine`, for `fusion.testing`."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from fusion.core.equality import same
from fusion.core.estimate import LabelEstimate
from fusion.core.interfaces import Observation
from fusion.formats.images.grid import Grid
from fusion.kinds.images.observation import LabelMaps, MapsT, with_internals, with_study_ratings
from fusion.kinds.images.refining import refined
from fusion.kinds.images.simulate import volumes


class _SameImageForAnyOption(dict[str, np.ndarray]):
    """Gives its entry "scan" under whatever name a method asks for."""

    def __contains__(self, option: object) -> bool:
        return True

    def __missing__(self, option: str) -> np.ndarray:
        return self["scan"]


def sample_maps() -> LabelMaps:
    """Simulate raters of three labels, with unequal spacing and a mask that cuts the labels."""
    simulated = volumes(shape=(16, 16, 12), labels=3)
    grid = Grid(simulated.truth.shape, np.diag([1.0, 1, 2, 1]))
    mask = np.ones_like(simulated.truth)
    mask[:4] = 0
    scan = simulated.truth + np.random.default_rng(0).normal(0, 0.2, grid.shape)
    maps = LabelMaps.from_arrays(list(simulated.raters.items()), grid, mask=mask)
    return with_every_image(maps, scan)


def with_every_image(maps: MapsT, scan: np.ndarray) -> MapsT:
    """Return label maps whose `image` gives this scan for any option."""
    return with_internals(maps, option_images=_SameImageForAnyOption(scan=scan))


def refine_faults(maps: LabelMaps, fuse: Callable[[Observation], Any]) -> Iterator[str]:
    """Yield a remedy for each rule that a method's `refine` breaks, if it has one.

    Raises:
        PluginError: What `refine` returned has the wrong form.
    """
    estimate = fuse(maps)
    if not isinstance(estimate, LabelEstimate) or estimate.refine is None:
        return
    copied_maps = deepcopy(maps)
    first_refinement = refined(estimate, copied_maps, copied_maps.ratings, "it")
    if not same([copied_maps, copied_maps.ratings], [maps, maps.ratings]):
        yield "refine changed its arguments. Copy an array before writing to it."
    second_refinement = refined(estimate, maps, maps.ratings, "it")
    if not same(first_refinement, second_refinement):
        yield "two calls of refine differ. Draw no random numbers in it, and keep no state."

    # In a study, the classes are those of all images, and this one may lack some. So it is tried
    # with a first class that no rater used.
    ratings = maps.ratings
    study_ratings = replace(ratings, classes=(-1, *ratings.classes), label=ratings.label + 1)
    study_estimate = fuse(with_study_ratings(maps, study_ratings))
    refined(study_estimate, maps, study_ratings, "where an image lacks one of a study's labels, it")
