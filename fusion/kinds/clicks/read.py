"""Reading tables of clicks, and of image sizes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import as_text, counted, listed
from fusion.files.reading import Reading, refuse_other_roles
from fusion.formats.tables.account import note_reading
from fusion.formats.tables.classes import class_key, group_classes, id_order
from fusion.formats.tables.joining import carried_columns
from fusion.formats.tables.loading import read_table
from fusion.formats.tables.markups import are_automatic
from fusion.formats.tables.places import MARK_ROLES, Places, read_places
from fusion.formats.tables.points import ONLY_IMAGE
from fusion.formats.tables.roles import column_number
from fusion.formats.tables.table import Table
from fusion.kinds.clicks.doubts import warn_of_landmarks, warn_of_unused_columns
from fusion.kinds.clicks.observation import Clicks, Marks

_EXTENTS = ("width", "height", "depth")
_MANY_CLASSES = 100  # beyond which a column that the user did not name may hold the marks' ids


def without_ignored(table: Table, reading: Reading) -> Table:
    return table.without(
        column_number(table.header, n, table.name) for n in reading.flags.ignore or ()
    )


def read_clicks(table: Table, reading: Reading) -> Clicks:
    refuse_other_roles(reading, ("rater", *MARK_ROLES), "a table of clicks")
    table = without_ignored(table, reading)
    places = read_places(table, reading.flags.columns or {}, ["rater"])
    image, rater, coordinates = places.image, table.ids(places.roles["rater"]), places.coordinates
    reading.check_limit("raters", len(rater.texts), f"Raters in {table.name}")
    given = np.isfinite(coordinates)
    clicked = given.all(axis=1)
    if broken := np.count_nonzero(given.any(axis=1) & ~clicked):
        warn(f"{table.name}: dropped {counted(broken, 'click')} with a missing coordinate.")

    stated = reading.flags.images if reading.flags.images is not None else table.sizes
    sizes = {} if stated is None else read_sizes(stated, coordinates.shape[1], image.texts, reading)
    if "frame" in places.roles:  # every frame has its image's size
        wholes = zip(image.cells(), table.column(places.roles["image"]).cells(), strict=True)
        sizes = {name: sizes[whole] for name, whole in wholes if whole in sizes} | sizes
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
            f"the first in {table.place(int(outside.argmax())).removeprefix(f'{table.name}, ')}."
        )
    coordinates[~clicked | outside] = np.nan
    marks = _marks(table, places, clicked & ~outside, reading)
    if not table.export:
        warn_of_unused_columns(table, places, rater)
    clicks = sorted_clicks(
        (image.texts, image.codes),
        (rater.texts, rater.codes),
        coordinates,
        extents,
        table.rows,
        marks,
    )
    warn_of_landmarks(clicks, table.name)
    counts = {
        "clicks": len(clicks.look),
        "images": len(clicks.images),
        "raters": len(clicks.raters),
    }
    counts |= {"labels": len(marks.classes)} if marks and marks.classes else {}
    note_reading(reading, table, places.roles, **counts)
    return clicks


def _marks(table: Table, places: Places, kept: np.ndarray, reading: Reading) -> Marks | None:
    classes, label = _classes(table, places.roles, kept, reading)
    carried = {
        name: dict(zip(places.image.texts, map(as_text, values), strict=True))
        for name, values in carried_columns(table, places.image).items()
    }
    has_more = classes or places.extents or carried
    return Marks(classes, label, places.extents, carried) if has_more else None


def _classes(
    table: Table, roles: dict[str, int], kept: np.ndarray, reading: Reading
) -> tuple[tuple[str, ...], np.ndarray]:
    """Takes `label` from the roles if that column proves to hold no classes."""
    if "label" in roles:
        column, name = table.column(roles["label"]), table.header[roles["label"]]
        uses = np.bincount(column.codes[kept], minlength=len(column.texts))
        uses[
            [
                class_key(text) in ("", class_key(reading.flags.unlabelled or ""))
                for text in column.texts
            ]
        ] = 0
        is_chosen, size = "label" in (reading.flags.columns or {}), int(np.count_nonzero(uses))
        are_ids = size > _MANY_CLASSES or (table.space and are_automatic(column.texts))
        if is_chosen or not are_ids:
            reading.check_limit("labels", size, f"Labels in {table.name}")
            classes, names = group_classes(column.texts, uses, table.name)
            return tuple(column.texts[index] for index in names), classes[column.codes]
        del roles["label"]
        warn(
            f"{table.name}: '{name}' seems to number the marks, and is not used. If it names "
            f"landmarks, add --landmarks; if it holds classes, --columns label={name}."
        )
    return (), np.full(len(table), -1)


def sorted_clicks(
    images: tuple[list[str], np.ndarray],
    raters: tuple[list[str], np.ndarray],
    coordinates: np.ndarray,
    sizes: np.ndarray,
    rows: np.ndarray,
    marks: Marks | None = None,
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
        _marks=marks and marks.take(kept),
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
