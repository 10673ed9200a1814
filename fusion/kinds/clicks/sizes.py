"""Read the sizes of the images that were clicked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import listed
from fusion.files.reading import Reading
from fusion.formats.tables.loading import read_table
from fusion.formats.tables.places import Places
from fusion.formats.tables.points import ONLY_IMAGE
from fusion.formats.tables.table import Table

_SIDES = ("width", "height", "depth")


def image_sizes(table: Table, places: Places, reading: Reading) -> np.ndarray:
    """Return the sizes that --images gives, or else those that came with an exported table.

    Returns:
        An (images, dimensions) array, in the order of `places.image.texts`. It is NaN for an image
        whose size is not stated.
    """
    images = places.image.texts
    dimensions = places.coordinates.shape[1]
    source = table.sizes if reading.flags.images is None else reading.flags.images
    size_by_image = {}
    if source is not None:
        size_by_image = _read_sizes(source, dimensions, images, reading)
    if "frame" in places.roles:
        size_by_image = _sizes_of_frames(table, places, size_by_image) | size_by_image

    unsized = [image for image in images if image not in size_by_image]
    if size_by_image and unsized:
        if len(unsized) == len(images):
            raise InputError(
                f"--images lists none of the images in {table.name}: {listed(unsized)}."
            )
        warn(f"No size is given for the images {listed(sorted(unsized))}, so it is estimated.")
    unknown = [np.nan] * dimensions
    sizes = [size_by_image.get(image, unknown) for image in images]
    return np.array(sizes).reshape(-1, dimensions)


def _sizes_of_frames(
    table: Table, places: Places, size_by_image: dict[str, list[float]]
) -> dict[str, list[float]]:
    """Give each frame, which counts as an image, the size of the image that it is a frame of."""
    frames = places.image.cells()
    images = table.column(places.roles["image"]).cells()
    return {
        frame: size_by_image[image]
        for frame, image in zip(frames, images, strict=True)
        if image in size_by_image
    }


def _read_sizes(
    source: Any, dimensions: int, images: list[str], reading: Reading
) -> dict[str, list[float]]:
    """Read each image's size from a table or a mapping.

    A table that has one row and no column of images gives its size to all the `images`.
    """
    sides = list(_SIDES[:dimensions])
    if isinstance(source, Mapping):
        source = _mapping_as_frame(source, sides)
    table = read_table(source, reading, "The table of sizes")
    stated = table.stated(reading)
    has_one_row = len(table) == 1
    roles = table.roles(sides, ["image"] if has_one_row else [], stated)
    sizes = np.column_stack([table.numbers(roles[side]) for side in sides])
    for side, lengths in zip(sides, sizes.T, strict=True):
        is_positive = lengths > 0
        if not is_positive.all():
            raise table.error(~is_positive, roles[side], "a size must be a positive number")
    if has_one_row and "image" not in roles:
        return dict.fromkeys(images, sizes[0].tolist())

    image_number = table.roles(["image"], [], stated)["image"]
    image = table.ids(image_number)
    _, first_rows = np.unique(image.codes, return_index=True)
    first_sizes = sizes[first_rows]
    clashes = (sizes != first_sizes[image.codes]).any(axis=1)
    if clashes.any():
        raise table.error(clashes, image_number, "an earlier row gives this image another size")
    if images == [ONLY_IMAGE] and len(first_sizes) == 1:
        # The clicks do not name their image, so it is the one here, whatever that is called.
        return {ONLY_IMAGE: first_sizes[0].tolist()}
    return dict(zip(image.texts, first_sizes.tolist(), strict=True))


def _mapping_as_frame(size_by_image: Mapping[Any, Any], sides: list[str]) -> pd.DataFrame:
    """Convert a mapping of sizes to a table, so that it gets the same checks as a file."""
    if any(np.shape(size) != (len(sides),) for size in size_by_image.values()):
        raise InputError(f"images must map each image to its ({', '.join(sides)}).")
    rows = [[image, *size] for image, size in size_by_image.items()]
    return pd.DataFrame(rows, columns=["image", *sides])
