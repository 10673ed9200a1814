"""Put rows of clicks into the order that `Clicks` promises, whatever order they came in."""

from typing import NamedTuple

import numpy as np

from fusion.formats.tables.classes import id_order
from fusion.kinds.clicks.observation import Clicks, ClicksInternals, Marks


class CodedNames(NamedTuple):
    """A column of names, in which row i has the name `names[codes[i]]`."""

    names: list[str]
    codes: np.ndarray


def sorted_clicks(
    images: CodedNames,
    raters: CodedNames,
    coordinates: np.ndarray,
    sizes: np.ndarray,
    rows: np.ndarray,
    marks: Marks | None,
) -> Clicks:
    """Make `Clicks` from rows that are in any order.

    Args:
        images: Each row's image.
        raters: Each row's rater.
        coordinates: (rows, dimensions) Each row's position. A row of NaN is a look without a click.
        sizes: (images, dimensions) The images' sizes, in the order of `images.names`.
        rows: (rows,) Each row's number in its table.
        marks: Each row's class and extents, if there are any.
    """
    image_order = id_order(images.names)
    rater_order = id_order(raters.names)
    image = np.argsort(image_order)[images.codes]
    rater = np.argsort(rater_order)[raters.codes]
    # A look's image and rater are packed into one integer.
    n_raters = len(rater_order)
    packed_looks, look = np.unique(image * n_raters + rater, return_inverse=True)

    clicked = np.flatnonzero(~np.isnan(coordinates[:, 0]))
    clicked = clicked[_order_by_look_and_position(look[clicked], coordinates[clicked])]
    return Clicks(
        images=tuple(images.names[index] for index in image_order),
        raters=tuple(raters.names[index] for index in rater_order),
        looks=np.column_stack(np.divmod(packed_looks, max(n_raters, 1))),
        look=look[clicked],
        coordinates=coordinates[clicked],
        sizes=sizes[image_order],
        rows=rows[clicked],
        internal=ClicksInternals(None if marks is None else marks.take(clicked)),
    )


def _order_by_look_and_position(look: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """Return the (clicks,) order of a stable sort by look, then x, then y, then z.

    `np.lexsort` is slow, so the clicks are first sorted by one number that combines look and x.
    Only the clicks that tie in that number go to `np.lexsort`.
    """
    # The key is the look, plus x scaled to lie between 0 and a half. Rounding can only make ties in
    # it, and can never reverse an order.
    x = coordinates[:, 0] - coordinates[:, 0].min(initial=0)
    key = look + x / (2 * x.max(initial=0) or 1)
    order = np.argsort(key, kind="stable")

    tied_with_next = np.flatnonzero(np.diff(key[order]) == 0)
    tied_places = np.union1d(tied_with_next, tied_with_next + 1)
    tied = order[tied_places]
    # lexsort's last key counts most.
    order[tied_places] = tied[np.lexsort((tied, *coordinates[tied].T[::-1], key[tied]))]
    return order
