"""Adding a batch of clicks to those that an online state holds."""

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import muted
from fusion.core.patterns import group_rows
from fusion.formats.tables.classes import class_key, group_classes
from fusion.kinds.clicks.observation import Clicks, Marks
from fusion.kinds.clicks.read import sorted_clicks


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
        rings = np.append(_rings(part), np.zeros(len(looks)))
        tables.append(np.column_stack([np.vstack([looks[part.look], looks]), rings, places]))
    rows = np.vstack(tables)
    same, examples = group_rows(list(rows.view(np.int64).T))
    is_new = np.ones(len(examples), bool)
    is_new[same[: len(rows) - len(tables[-1])]] = False
    image, rater = rows[examples, :2].astype(int).T
    places = np.where(np.isinf(rows[examples, 3:]), np.nan, rows[examples, 3:])
    marks, changed = _merged_marks(parts, same, len(examples))
    merged = sorted_clicks(
        ([*images], image), ([*raters], rater), places, sizes, np.zeros(len(image), int), marks
    )
    news = np.unique((image * len(raters) + rater)[is_new | changed]) // len(raters)
    return merged, np.bincount(news, minlength=len(images))[[images[n] for n in merged.images]]


def _rings(clicks: Clicks) -> np.ndarray:
    """(clicks,) How many smaller marks the rater drew round the very same centre."""
    if (sides := clicks.sides) is None:
        return np.zeros(len(clicks.look))
    rows = np.column_stack([clicks.look, clicks.coordinates, np.nan_to_num(sides)])
    marks, mark = np.unique(rows, axis=0, return_inverse=True)
    _, first, centre = np.unique(marks[:, :-2], axis=0, return_index=True, return_inverse=True)
    return mark.ravel() - first[centre.ravel()][mark.ravel()]


def _merged_marks(
    parts: list[Clicks], same: np.ndarray, size: int
) -> tuple[Marks | None, np.ndarray]:
    """The marks of `size` distinct rows, and which of those the last part has told us more about.

    `same` gives the distinct row of each part's clicks and then its looks. The latest word holds.
    """
    given = [part._marks for part in parts if part._marks]
    if not given:
        return None, np.zeros(size, bool)
    spellings = [*{class_key(c): c for marks in given[::-1] for c in marks.classes}.values()]
    with muted():
        _, names = group_classes(spellings, np.ones(len(spellings)), "")
    classes = tuple(spellings[index] for index in names)
    number = {class_key(name): index for index, name in enumerate(classes)}
    extents = list(dict.fromkeys(name for marks in given for name in marks.extents))
    held, start = np.full((size, 1 + len(extents)), np.nan), 0
    carried: dict[str, dict[str, str]] = {}
    for part in parts:
        before, rows = held.copy(), same[start : start + len(part.look)]
        start += len(part.look) + len(part.looks)
        if (marks := part._marks) is None:
            continue
        label = np.array([*(number[class_key(c)] for c in marks.classes), np.nan])[marks.label]
        for column, values in enumerate([label, *map(marks.extents.get, extents)]):
            if values is not None:
                held[rows[~np.isnan(values)], column] = values[~np.isnan(values)]
        carried |= {name: carried.get(name, {}) | own for name, own in marks.carried.items()}
    label = np.nan_to_num(held[:, 0], nan=-1).astype(int)
    changed = ((held != before) & ~np.isnan(held)).any(axis=1)
    return Marks(classes, label, dict(zip(extents, held.T[1:], strict=True)), carried), changed
