"""Read the images that a method's options name, such as a scan."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.files.reading import Reading, with_flags
from fusion.formats.images.access import load_image
from fusion.formats.images.alignment import on_grid
from fusion.formats.images.volume import Volume
from fusion.kinds.images.observation import LabelMaps, with_internals


def with_option_images(maps: LabelMaps, sources: Mapping[str, Any], reading: Reading) -> LabelMaps:
    """Read each option's image onto the labels' grid, so that `LabelMaps.image` can return it.

    Args:
        maps: The raters' labels.
        sources: The image that each option names. It is None if a study has none for this case.
        reading: The flags.
    """
    if not sources:
        return maps
    reference = Volume("the labels", np.empty(0), maps.grid)
    images = {}
    for option, source in sources.items():
        if source is None:
            raise InputError(f"-p {option} has no file for the image {maps.name}.")
        volume = load_image(source, f"The {option}", with_flags(reading, segment=None))
        if volume.data.size != np.prod(volume.grid.shape3):
            raise InputError(f"{volume.name} has several volumes. Give -p {option} one.")
        # Only a view is made read-only, since the data may be the caller's own array.
        image = on_grid(volume, reference, reading).view()
        image.flags.writeable = False
        images[option] = image
    return with_internals(maps, option_images=images)
