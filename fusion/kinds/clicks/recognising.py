"""Tell a table of clicks from a table of ratings that happens to have positions too."""

from collections.abc import Mapping

from fusion.formats.tables.places import has_boxes
from fusion.formats.tables.roles import columns_called, columns_like
from fusion.formats.tables.table import Column, Table
from fusion.kinds.clicks.distinct import count_distinct
from fusion.kinds.inputs import Inputs

# `columns_like` ranks a column's name from 0, the best match. Up to this rank, the name means an
# item but hardly an image: "task" or "question", say, rather than "subject" or "file".
_WEAKEST_RANK_OF_AN_ITEM_ONLY = 2


def holds_clicks(inputs: Inputs) -> bool:
    """Tell whether a table that has a column of raters is a table of clicks."""
    stated = inputs.internal.stated_roles
    are_boxes = has_boxes(inputs.internal.header, stated)
    if not (are_boxes or inputs.internal.has_roles("x", "y")):
        return False
    if inputs.reading.flags.answers and inputs.internal.has_roles("item", "label"):
        return False
    may_be_ratings = "label" in stated or (are_boxes and inputs.internal.has_roles("label"))
    if may_be_ratings:
        return not _are_ratings(inputs.internal.required_table(), stated)
    return True


def _are_ratings(table: Table, stated: Mapping[str, str]) -> bool:
    """Tell whether the raters' answers are a table's labels, rather than its positions.

    Unless --columns or the columns' names settle it, that is so if each rater gave each item one
    row, or if the positions only describe the items.
    """
    if "item" in stated:
        return True
    if "image" in stated or "x" in stated or "left" in stated:
        return False
    ranks = columns_like(table.header, "item")
    if not ranks:
        return False
    item_number = min(ranks, key=lambda number: ranks[number])
    if ranks[item_number] <= _WEAKEST_RANK_OF_AN_ITEM_ONLY:
        return True

    item = table.column(item_number)
    rater = _first_column_for("rater", table, stated)
    if rater is not None and count_distinct(item.codes, rater.codes) == len(table):
        return True
    position_role = "left" if has_boxes(table.header, stated) else "x"
    position = _first_column_for(position_role, table, stated)
    return position is not None and count_distinct(item.codes, position.codes) == len(item.texts)


def _first_column_for(role: str, table: Table, stated: Mapping[str, str]) -> Column | None:
    """Return the column that --columns gives a role, or else the first whose name suits it."""
    numbers = columns_called(table.header, stated[role]) if role in stated else []
    if not numbers:
        numbers = list(columns_like(table.header, role))
    return table.column(numbers[0]) if numbers else None
