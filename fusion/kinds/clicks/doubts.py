"""Signs that a table of marks means something other than it was taken to."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fusion.core.notices import warn
from fusion.formats.tables.decimals import number_in
from fusion.formats.tables.places import Places, has_boxes
from fusion.formats.tables.roles import columns_called, columns_like
from fusion.formats.tables.table import Column, Table
from fusion.kinds.clicks.observation import Clicks

_ITEM_ONLY = 2  # the weakest match of a name that can mean an item, but hardly an image
_SAMPLE_ROWS = 50_000


def are_ratings(table: Table, stated: Mapping[str, str]) -> bool:
    """For a table with places and a label: whether the label is the answer, and they are not.

    That is so if each rater gave each item one row, or if the places only describe the items.
    """
    if "item" in stated or not stated.keys().isdisjoint({"image", "x", "left"}):
        return "item" in stated
    items = columns_like(table.header, "item")
    if not items or min(items.values()) <= _ITEM_ONLY:
        return bool(items)
    item = table.column(min(items, key=items.__getitem__))
    across = "left" if has_boxes(table.header, stated) else "x"
    for role in ("rater", across):
        found = columns_called(table.header, stated[role]) if role in stated else None
        if found := found or list(columns_like(table.header, role)):
            pairs = _distinct(item.codes, table.column(found[0]).codes)
            if pairs == (len(table) if role == "rater" else len(item.texts)):
                return True
    return False


def _distinct(*columns: np.ndarray) -> int:
    key = np.zeros(len(columns[0]), np.int64)
    for codes in columns:
        key = pd.factorize(key * (int(codes.max()) + 1) + codes)[0]
    return int(key.max()) + 1


def warn_of_unused_columns(table: Table, places: Places, rater: Column) -> None:
    """Of any that would cut an image's marks into groups, each marked by several raters."""
    is_sampled = np.arange(len(table)) < _SAMPLE_ROWS
    sample, image, who = (
        table.keep(is_sampled),
        places.image.codes[is_sampled],
        rater.codes[is_sampled],
    )
    for number, name in enumerate(table.header):
        if number in places.roles.values() or not name or name in table.carried:
            continue
        column = sample.column(number)
        if any((number_in(text) or 0) % 1 for text in column.texts[:100]):
            continue  # a measurement
        groups = _distinct(image, column.codes)
        if groups > _distinct(image) and _distinct(image, column.codes, who) >= 1.5 * groups:
            if _distinct(who, column.codes) == _distinct(who):
                continue  # it describes the raters
            parts = (
                [table.header[places.roles["image"]], name] if "image" in places.roles else [name]
            )
            classes = (
                ""
                if "label" in places.roles
                else f"if it is the marks' class, --columns label={name}; "
            )
            warn(
                f"{table.name}: '{name}' is not used, so marks that differ in it are pooled. If it "
                f"tells images apart, add --columns image={'+'.join(parts)}; {classes}otherwise "
                f"--ignore {name}."
            )


def warn_of_landmarks(clicks: Clicks, name: str) -> None:
    if clicks._marks is None or not (named := clicks._marks.label >= 0).any():
        return
    look, label = clicks.look[named], clicks._marks.label[named]
    if _distinct(look, label) >= 0.98 * len(look) and len(look) >= 1.9 * _distinct(look):
        warn(
            f"{name}: each rater used each label once in an image, as landmarks are named. They "
            "are read as classes, so near points may merge. For landmarks, add --landmarks."
        )
