"""An image of class probabilities, such as an atlas, as each disputed voxel's own prior."""

from dataclasses import replace
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.text import listed
from fusion.files.reading import Reading
from fusion.formats.images.access import load_image
from fusion.formats.images.alignment import on_grid
from fusion.formats.images.volume import Volume
from fusion.kinds.images.observation import LabelMaps

# An atlas's zero means "not seen", which should not overrule every rater.
_LEAST = 1e-4


def with_spatial_prior(
    maps: LabelMaps, source: Any, reference: Volume, reading: Reading
) -> LabelMaps:
    prior, classes = load_image(source, "The spatial prior", reading), maps.ratings.classes
    data = prior.data
    if data.ndim > len(maps.grid.shape) or (data.ndim > 3 and data.shape[-1] > 1):
        volumes = list(np.moveaxis(data, -1, 0))
    else:
        volumes = [data]
    if len(volumes) != len(classes) and (len(volumes), len(classes)) != (1, 2):
        raise InputError(
            f"{prior.name} has {len(volumes)} volumes, but needs one for each label in order: "
            f"{listed(classes)}. With two labels, one for the higher is enough."
        )
    if data.dtype.kind not in "biuf" or not (data.min() >= -1e-3 and data.max() <= 1 + 1e-3):
        raise InputError(f"{prior.name} must hold probabilities, from 0 to 1.")
    maps, voxels = maps.with_own_items(maps.ratings.disputed)
    grid = replace(prior.grid, shape=volumes[0].shape[:3])
    values = np.column_stack(
        [
            on_grid(Volume(prior.name, v, grid), reference, reading).ravel(maps.order)[voxels]
            for v in volumes
        ]
    ).astype(float)
    values = (np.hstack([1 - values, values]) if len(volumes) == 1 else values).clip(min=_LEAST)
    rest = np.full((len(maps.votes.counts) - len(voxels), len(classes)), np.nan)
    return replace(maps, item_prior=np.vstack([rest, values / values.sum(axis=1, keepdims=True)]))
