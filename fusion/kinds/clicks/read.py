"""Reading tables of clicks, and of image sizes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.patterns import group_rows
from fusion.core.text import counted, listed
from fusion.files.reading import Reading
from fusion.formats.tables.classes import id_order
from fusion.formats.tables.points import AXES, ONLY_IMAGE, coordinates_of, id_column
from fusion.formats.tables.table import Table, read_table
from fusion.kinds.clicks.observation import Clicks

_EXTENTS = ("width", "height", "depth")


def read_clicks(table: Table, reading: Reading) -> Clicks:
    reading._allow_roles(("image", "rater", *AXES), "a table of clicks")
    roles = table.roles(["x", "y", "rater"], ["image", "z"], reading.flags.columns)
    image, rater = id_column(table, roles, "image", ONLY_IMAGE), table.ids(roles["rater"])
    reading.check_limit("raters", len(rater.texts), f"Raters in {table.name}")
    coordinates = coordinates_of(table, roles)
    given = np.isfinite(coordinates)
    clicked = given.all(axis=1)
    if broken := np.count_nonzero(given.any(axis=1) & ~clicked):
        warn(f"{table.name}: dropped {counted(broken, 'click')} with a missing coordinate.")

    stated = reading.flags.images if reading.flags.images is not None else table.sizes
    sizes = {} if stated is None else read_sizes(stated, coordinates.shape[1], image.texts, reading)
    if sizes and (unsized := [name for name in image.texts if name not in sizes]):
        if len(unsized) == len(image.texts):
            raise InputError(
                f"--images lists none of the images in {table.name}: {listed(unsized)}."
            )
        warn(f"No size is given for the images {listed(sorted(unsized))}, so it is estimated.")
    unknown = [np.nan] * coordinates.shape[1]
    extents = np.array([sizes.get(name, unknown) for name in image.texts]).reshape(-1, len(unknown))
    limits = extents[image.codes]
    outside = clicked & (((coordinates < 0) & (limits > 0)) | (coordinates > limits)).any(axis=1)
    if outside.any():
        warn(
            f"{table.name}: dropped {counted(outside.sum(), 'click')} outside the stated image, "
            f"the first in row {table.rows[outside.argmax()]}."
        )
    coordinates[~clicked | outside] = np.nan
    return sorted_clicks(
        (image.texts, image.codes), (rater.texts, rater.codes), coordinates, extents, table.rows
    )


def sorted_clicks(
    images: tuple[list[str], np.ndarray],
    raters: tuple[list[str], np.ndarray],
    coordinates: np.ndarray,
    sizes: np.ndarray,
    rows: np.ndarray,
) -> Clicks:
    """From (names, each row's code) in any order. A row of NaN is a look without a click."""
    image_order, rater_order = id_order(images[0]), id_order(raters[0])
    image, rater = np.argsort(image_order)[images[1]], np.argsort(rater_order)[raters[1]]
    pairs, look = np.unique(image * len(rater_order) + rater, return_inverse=True)
    kept = np.flatnonzero(~np.isnan(coordinates[:, 0]))
    kept = kept[_in_order(look[kept], coordinates[kept])]
    return Clicks(
        images=tuple(images[0][index] for index in image_order),
        raters=tuple(raters[0][index] for index in rater_order),
        looks=np.column_stack(np.divmod(pairs, max(len(rater_order), 1))),
        look=look[kept],
        coordinates=coordinates[kept],
        sizes=sizes[image_order],
        rows=rows[kept],
    )


def _in_order(look: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """A stable sort by look and position. lexsort is slow, so it gets only the near ties."""
    across = coordinates[:, 0] - coordinates[:, 0].min(initial=0)
    # Rounding can only make ties, never reverse an order.
    key = look + across / (2 * across.max(initial=0) or 1)
    order = np.argsort(key, kind="stable")
    equal = np.diff(key[order]) == 0
    tied = np.union1d(at := np.flatnonzero(equal), at + 1)
    rows = order[tied]
    order[tied] = rows[np.lexsort((rows, *coordinates[rows].T[::-1], key[rows]))]
    return order


def merge_clicks(held: Clicks | None, batch: Clicks) -> tuple[Clicks, np.ndarray]:
    """All the different clicks of both, and for each image how many raters brought news."""
    parts = [batch] if held is None else [held, batch]
    axes = {part.coordinates.shape[1] for part in parts}
    if len(axes) > 1:
        raise InputError("These clicks and the earlier ones have different numbers of axes.")
    images = {n: i for i, n in enumerate(dict.fromkeys(n for part in parts for n in part.images))}
    raters = {n: i for i, n in enumerate(dict.fromkeys(n for part in parts for n in part.raters))}
    sizes, tables = np.full((len(images), *axes), np.nan), []
    for part in parts:
        image = np.array([images[name] for name in part.images])
        rater = np.array([raters[name] for name in part.raters])
        if np.any(np.abs(sizes[image] - part.sizes) > 0):
            raise InputError("--images gives an image another size than it had earlier.")
        sizes[image] = np.fmax(sizes[image], part.sizes)
        looks = np.column_stack([image[part.looks[:, 0]], rater[part.looks[:, 1]]])
        # Each look gets a row of its own, with a place that no click can have.
        places = np.vstack([part.coordinates + 0.0, np.full((len(looks), *axes), np.inf)])
        tables.append(np.column_stack([np.vstack([looks[part.look], looks]), places]))
    rows = np.vstack(tables)
    same, examples = group_rows(list(rows.view(np.int64).T))
    is_new = np.ones(len(examples), bool)
    is_new[same[: len(rows) - len(tables[-1])]] = False
    image, rater = rows[examples, :2].astype(int).T
    places = np.where(np.isinf(rows[examples, 2:]), np.nan, rows[examples, 2:])
    merged = sorted_clicks(
        ([*images], image), ([*raters], rater), places, sizes, np.zeros(len(image), int)
    )
    news = np.unique((image * len(raters) + rater)[is_new]) // len(raters)
    return merged, np.bincount(news, minlength=len(images))[[images[n] for n in merged.images]]


def read_sizes(
    source: Any, dimensions: int, images: list[str], reading: Reading
) -> dict[str, list[float]]:
    """Sizes by image, from a table or a mapping. A table's only row may serve every image."""
    needed = list(_EXTENTS[:dimensions])
    if isinstance(source, Mapping):
        if any(np.shape(size) != (dimensions,) for size in source.values()):
            raise InputError(f"images must map each image to its ({', '.join(needed)}).")
        source = pd.DataFrame(
            [[name, *size] for name, size in source.items()], columns=["image", *needed]
        )
    table = read_table(source, reading, "The table of sizes")
    stated = table.stated(reading)
    roles = table.roles(needed, ["image"] if len(table) == 1 else [], stated)
    sizes = np.column_stack([table.numbers(roles[extent]) for extent in needed])
    for extent, values in zip(needed, sizes.T, strict=True):
        if not np.all(values > 0):
            raise table.error(~(values > 0), roles[extent], "a size must be a positive number")
    if len(table) == 1 and "image" not in roles:
        return dict.fromkeys(images, sizes[0].tolist())
    column = table.roles(["image"], [], stated)["image"]
    names = table.ids(column)
    first = np.unique(names.codes, return_index=True)[1]
    if (clash := (sizes != sizes[first][names.codes]).any(axis=1)).any():
        raise table.error(clash, column, "an earlier row gives this image another size")
    keys = [ONLY_IMAGE] if images == [ONLY_IMAGE] and len(first) == 1 else names.texts
    return dict(zip(keys, sizes[first].tolist(), strict=True))
