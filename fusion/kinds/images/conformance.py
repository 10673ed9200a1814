"""Trying a fuser's `refine`, for `fusion.testing`."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from fusion.core.equality import same
from fusion.core.estimate import LabelEstimate
from fusion.core.interfaces import Observation
from fusion.formats.images.grid import Grid
from fusion.kinds.images.observation import LabelMaps, with_internals, with_study_ratings
from fusion.kinds.images.refining import refined
from fusion.kinds.images.simulate import volumes

Maps = TypeVar("Maps", bound=LabelMaps)


class _EveryImage(dict[str, np.ndarray]):
    """One simulated scan, under whatever name a method asks for."""

    def __contains__(self, option: object) -> bool:
        return True

    def __missing__(self, option: str) -> np.ndarray:
        return self["scan"]


def sample_maps() -> LabelMaps:
    """Three labels, unequal spacing, and a mask that cuts through them."""
    made = volumes(shape=(16, 16, 12), labels=3)
    grid, mask = Grid(made.truth.shape, np.diag([1.0, 1, 2, 1])), np.ones_like(made.truth)
    mask[:4] = 0
    scan = made.truth + np.random.default_rng(0).normal(0, 0.2, grid.shape)
    maps = LabelMaps.from_arrays([*made.raters.items()], grid, mask=mask)
    return with_every_image(maps, scan)


def with_every_image(maps: Maps, scan: np.ndarray) -> Maps:
    return with_internals(maps, option_images=_EveryImage(scan=scan))


def refine_faults(maps: LabelMaps, fuse: Callable[[Observation], Any]) -> Iterator[str]:
    estimate = fuse(maps)
    if not isinstance(estimate, LabelEstimate) or estimate.refine is None:
        return
    given = deepcopy(maps)
    first = refined(estimate, given, given.ratings, "it")
    if not same([given, given.ratings], [maps, maps.ratings]):
        yield "refine changed its arguments. Copy an array before writing to it."
    if not same(first, refined(estimate, maps, maps.ratings, "it")):
        yield "two calls of refine differ. Draw no random numbers in it, and keep no state."

    # In a study, the classes are those of all images, and this one may lack some.
    ratings = maps.ratings
    wider = replace(ratings, classes=(-1, *ratings.classes), label=ratings.label + 1)
    on_study = fuse(with_study_ratings(maps, wider))
    refined(on_study, maps, wider, "where an image lacks one of a study's labels, it")
