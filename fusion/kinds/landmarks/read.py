"""Reading tables of landmarks."""

import numpy as np
import pandas as pd

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import counted, listed
from fusion.files.reading import Reading, refuse_other_roles
from fusion.formats.tables.account import note_reading
from fusion.formats.tables.classes import group_classes, id_order
from fusion.formats.tables.joining import carried_columns
from fusion.formats.tables.markups import are_automatic
from fusion.formats.tables.places import MARK_ROLES, read_places
from fusion.formats.tables.roles import columns_like
from fusion.formats.tables.table import Column, Table
from fusion.kinds.clicks.doubts import warn_of_unused_columns
from fusion.kinds.clicks.read import without_ignored
from fusion.kinds.landmarks.observation import Landmarks

_NAMES = ("landmark", "keypoint", "fiducial", "bodypart", "name", "point")


def with_name_column(table: Table, stated: dict[str, str]) -> dict[str, str]:
    """Landmarks' names go by other headings than classes do."""
    found = [i for name in _NAMES for i, s in columns_like(table.header, name).items() if s < 2]
    if not found or "label" in stated or 0 in columns_like(table.header, "label").values():
        return stated
    return {**stated, "label": table.header[found[0]]}


def read_landmarks(table: Table, reading: Reading) -> Landmarks:
    refuse_other_roles(reading, ("rater", *MARK_ROLES), "a table of landmarks")
    table = without_ignored(table, reading)
    stated = with_name_column(table, reading.flags.columns or {})
    places = read_places(table, stated, ["rater", "label"])
    roles, image, rater = places.roles, places.image, table.ids(places.roles["rater"])
    given = np.isfinite(places.coordinates)
    placed = given.all(axis=1)
    if broken := np.count_nonzero(given.any(axis=1) & ~placed):
        warn(f"{table.name}: dropped {counted(broken, 'point')} with a missing coordinate.")
    if not placed.any():
        raise InputError(f"{table.name} holds no points.")
    if not table.export:
        warn_of_unused_columns(table, places, rater)
    names, name = _names(table, roles["label"], placed, rater, reading)
    images, image_number = _in_order(image, placed)
    raters, rater_number = _in_order(rater, placed)
    reading.check_limit("raters", len(raters), f"Raters in {table.name}")

    key = (image_number * len(names) + name) * len(raters) + rater_number
    rows = _without_repeats(table, np.flatnonzero(placed), key, roles["label"], reading)
    rows = rows[np.lexsort((*places.coordinates[rows].T[::-1], key[rows]))]
    items, item = np.unique(key[rows] // len(raters), return_inverse=True)
    order = pd.Index(image.texts, dtype=object).get_indexer(images)
    landmarks = Landmarks(
        raters,
        item,
        rater_number[rows],
        places.coordinates[rows],
        images=images,
        names=names,
        image=items // len(names),
        group=items % len(names),
        space=table.space or reading.flags.space,
        carried={name: own[order] for name, own in carried_columns(table, image).items()},
    )
    used = {role: at for role, at in roles.items() if role not in places.extents or "left" in roles}
    counts = {"images": len(images), "raters": len(raters), "names": len(names)}
    note_reading(reading, table, used, points=len(rows), **counts)
    if round(landmarks.voice.sum()) == len(items):
        warn(
            f"{table.name}: no landmark has two raters, so there is nothing to fuse. Check that "
            f"they name the points and the images alike: {listed(names, 4)} on {listed(images, 2)}."
        )
    return landmarks


def _in_order(ids: Column, placed: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    """The ids that have a point, in order, and each row's place among them."""
    used = np.unique(ids.codes[placed])
    used = used[id_order([ids.texts[code] for code in used])]
    places = np.zeros(len(ids.texts), np.int64)
    places[used] = np.arange(len(used))
    return tuple(ids.texts[code] for code in used), places[ids.codes]


def _names(
    table: Table, number: int, placed: np.ndarray, rater: Column, reading: Reading
) -> tuple[tuple[str, ...], np.ndarray]:
    label = table.column(number)
    if (nameless := placed & label.rows_with([""])).any():
        raise table.error(nameless, number, "a landmark needs a name. Fill it in")
    lists = {text.rpartition("-")[0] for text in label.texts if text}
    pairs = np.column_stack([rater.codes, label.codes])[placed]
    list_of = pd.factorize(np.array([text.rpartition("-")[0] for text in label.texts], object))[0]
    one_list_each = len({(who, list_of[code]) for who, code in pairs.tolist()}) == len(
        set(pairs[:, 0])
    )
    if table.space and len(lists) > 1 and one_list_each and are_automatic(label.texts):
        warn(
            f"{table.name}: the points are named after their lists, so they are matched by number."
        )
        number_of, texts = pd.factorize(np.array([t.rpartition("-")[2] for t in label.texts]))
        label = Column(number_of[label.codes], texts.tolist(), texts)
    uses = np.bincount(label.codes[placed], minlength=len(label.texts))
    reading.check_limit("labels", int(np.count_nonzero(uses)), f"Names in {table.name}")
    classes, names = group_classes(label.texts, uses, table.name)
    return tuple(label.texts[index] for index in names), classes[label.codes]


def _without_repeats(
    table: Table, rows: np.ndarray, key: np.ndarray, label: int, reading: Reading
) -> np.ndarray:
    choice = reading.flags.repeats
    again = pd.Series(key[rows]).duplicated(keep="last" if choice == "last" else "first").to_numpy()
    if not again.any():
        return rows
    if choice is None and 2 * again.sum() > len(rows):
        marked = np.isin(np.arange(len(table)), rows[again])
        raise table.error(
            marked,
            label,
            "raters use most names several times in an image, but a landmark is one point. If the "
            "labels are classes, leave out --landmarks; if images are pooled, add --columns "
            "image=NAME; if these are repeats, --repeats all",
        )
    place = table.place(int(rows[again][0])).removeprefix(f"{table.name}, ")
    keeps_one = choice in ("first", "last")
    fate = (
        f"Kept the {choice} of each"
        if keeps_one
        else "Under auto they are one voice; --repeats first or last keeps one"
    )
    warn(
        f"{table.name} has {counted(again.sum(), 'repeat')} of a landmark by the same rater, as in "
        f"{place}. {fate}."
    )
    return rows[~again] if keeps_one else rows
