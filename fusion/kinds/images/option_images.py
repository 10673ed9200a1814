"""Further images that a method's options name, such as a scan."""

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
    further = {}
    for option, source in sources.items():
        if source is None:
            raise InputError(f"-p {option} has no file for the image {maps.name}.")
        volume = load_image(source, f"The {option}", with_flags(reading, segment=None))
        if volume.data.size != np.prod(volume.grid.shape3):
            raise InputError(f"{volume.name} has several volumes. Give -p {option} one.")
        data = on_grid(volume, Volume("the labels", np.empty(0), maps.grid), reading).view()
        data.flags.writeable = False
        further[option] = data
    return with_internals(maps, option_images=further) if further else maps
