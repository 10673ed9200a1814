"""Read an image of class probabilities, such as an atlas, as each disputed voxel's own prior."""

from dataclasses import replace
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.ratings import Label
from fusion.core.text import listed
from fusion.files.reading import Reading
from fusion.formats.images.access import load_image
from fusion.formats.images.alignment import on_grid
from fusion.formats.images.volume import Volume
from fusion.kinds.images.observation import LabelMaps

# No prior is less than this. An atlas's zero means "not seen", and should not overrule every rater.
_LEAST_PRIOR = 1e-4
# A stored probability may lie this far outside the range from 0 to 1.
_RANGE_TOLERANCE = 1e-3


def with_spatial_prior(
    maps: LabelMaps, source: Any, reference: Volume, reading: Reading
) -> LabelMaps:
    """Give each disputed voxel an item of its own, whose prior is the image's value there.

    The items on which the raters agree get a row of NaN, which means that they have no such prior.
    """
    image = load_image(source, "The spatial prior", reading)
    classes = maps.ratings.classes
    volumes = _class_volumes(image, len(maps.grid.shape))
    _check_prior(image, len(volumes), classes)

    maps, voxels = maps.with_own_items(maps.ratings.disputed)
    grid = replace(image.grid, shape=volumes[0].shape[:3])
    columns = [
        on_grid(Volume(image.name, volume, grid), reference, reading).ravel(maps.order)[voxels]
        for volume in volumes
    ]
    priors = np.column_stack(columns).astype(float)
    if len(volumes) == 1:
        priors = np.hstack([1 - priors, priors])
    priors = priors.clip(min=_LEAST_PRIOR)
    priors /= priors.sum(axis=1, keepdims=True)

    undisputed_items = len(maps.votes.counts) - len(voxels)
    no_priors = np.full((undisputed_items, len(classes)), np.nan)
    return replace(maps, item_prior=np.vstack([no_priors, priors]))


def _class_volumes(image: Volume, spatial_axes: int) -> list[np.ndarray]:
    """Split an image along its last axis, if that is an axis of classes."""
    data = image.data
    has_class_axis = data.ndim > spatial_axes or (data.ndim > 3 and data.shape[-1] > 1)
    return list(np.moveaxis(data, -1, 0)) if has_class_axis else [data]


def _check_prior(image: Volume, volume_count: int, classes: tuple[Label, ...]) -> None:
    """Check that an image has a volume for each class, and that it holds probabilities."""
    is_one_for_two_classes = volume_count == 1 and len(classes) == 2
    if volume_count != len(classes) and not is_one_for_two_classes:
        raise InputError(
            f"{image.name} has {volume_count} volumes, but needs one for each label in order: "
            f"{listed(classes)}. With two labels, one for the higher is enough."
        )
    data = image.data
    holds_probabilities = (
        data.dtype.kind in "biuf"
        and data.min() >= -_RANGE_TOLERANCE
        and data.max() <= 1 + _RANGE_TOLERANCE
    )
    if not holds_probabilities:
        raise InputError(f"{image.name} must hold probabilities, from 0 to 1.")
