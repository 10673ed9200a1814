"""Further images that a method's options name, such as a scan."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError, OptionError
from fusion.core.running import Run
from fusion.files.reading import Reading, is_path
from fusion.formats.images.access import load_image
from fusion.formats.images.alignment import on_grid
from fusion.formats.images.collections import by_image, is_one_image
from fusion.formats.images.volume import Volume
from fusion.kinds.images.observation import UNNAMED, LabelMaps
from fusion.kinds.inputs import is_folder


def sources_by_image(run: Run, images: Sequence[str]) -> dict[str, dict[str, Any]]:
    """For each image, the source of each option's image, where there is one."""
    found: dict[str, dict[str, Any]] = {image: {} for image in images}
    for option, source in run._images().items():
        if is_one_image(source):
            own = dict.fromkeys(images, source)
        elif list(images) == [UNNAMED] and is_folder(source):
            raise OptionError(f"-p {option} names a folder, which is for studies. Name one image.")
        else:
            own = by_image(source, images, run.reading, f"-p {option}")
        for image in images:
            given = own.get(image)
            found[image][option] = Path(given).absolute() if is_path(given) else given
    return found


def with_further_images(maps: LabelMaps, sources: Mapping[str, Any], reading: Reading) -> LabelMaps:
    further = {}
    for option, source in sources.items():
        if source is None:
            raise InputError(f"-p {option} has no file for the image {maps.name}.")
        volume = load_image(source, f"The {option}", reading._with(segment=None))
        if volume.data.size != np.prod(volume.grid.shape3):
            raise InputError(f"{volume.name} has several volumes. Give -p {option} one.")
        data = on_grid(volume, Volume("the labels", np.empty(0), maps.grid), reading).view()
        data.flags.writeable = False
        further[option] = data
    return replace(maps, _further=further) if further else maps
