"""A table's answers in long form, with a row for each, and reading a table that is already long."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fusion.core.errors import InputError, OptionError
from fusion.core.notices import warn
from fusion.files.reading import Reading, refuse_other_roles
from fusion.formats.tables.joining import with_joined_columns
from fusion.formats.tables.roles import columns_like, has_roles
from fusion.formats.tables.table import Column, Table

#: At most this many columns are tried as a second part of the item's id.
_MOST_COLUMNS_TRIED = 30
#: A second part is credible only if the items then have at least this many ratings on average. A
#: column that differs in every row, such as a time, would otherwise explain any repeats.
_FEWEST_MEAN_RATINGS = 1.5


@dataclass(frozen=True, eq=False)
class Rows:
    """A table in long form: a row for each cell that may hold an answer, whatever the layout.

    The rows are the cells of `answer_columns`, one column after another. A long table has one such
    column, so its rows are the table's own.

    Attributes:
        table: The table as it was read.
        answer_columns: The indices of its columns that hold answers.
        item: Each row's item.
        rater: Each row's rater.
        roles: The index of the column, or of the columns, that played each role.
        counts: How often each of `item.texts` occurs, if the table has a column that says so.
    """

    table: Table
    answer_columns: list[int]
    item: Column
    rater: Column
    roles: dict[str, int | list[int]]
    counts: np.ndarray | None = None

    @cached_property
    def label(self) -> Column:
        """Each row's answer, as text."""
        if len(self.answer_columns) > 1:
            return self.table.stacked(self.answer_columns)
        return self.table.column(self.answer_columns[0])

    def numbers(self, given: np.ndarray) -> np.ndarray:
        """Return each row's answer as a number, or NaN if the mask `given` does not mark the row.

        Raises:
            InputError: A marked row does not hold a number.
        """
        is_given = given.reshape(len(self.answer_columns), -1)
        values = np.full(is_given.shape, np.nan)
        for place, column in enumerate(self.answer_columns):
            values[place, is_given[place]] = self._column_numbers(column, is_given[place])
        return values.ravel()

    def _column_numbers(self, column: int, is_given: np.ndarray) -> np.ndarray:
        """Parse the marked cells of one column. If one is not a number, suggest further flags."""
        try:
            return self.table.keep(is_given).numbers(column)
        except InputError as error:
            is_not_a_number = str(error).endswith("Correct it.")
            if not is_not_a_number:
                raise
            remedy = "--unlabelled TEXT if it means no answer"
            if len(self.answer_columns) > 1:
                remedy = f"--ignore COLUMN if it holds no answers, or {remedy}"
            raise InputError(f"{str(error).removesuffix('.')}; or add {remedy}.") from None


def long_rows(table: Table, reading: Reading) -> Rows:
    """Find the item, the rater and the label in a table that has a row for each answer.

    If raters seem to repeat themselves only because the item's id is split over two columns, the
    two are joined, or a warning suggests joining them.
    """
    if reading.flags.ignore:
        raise OptionError("--ignore does not apply to this table of ratings. It needs --wide.")
    stated = reading.flags.columns or {}
    roles = table.roles(["rater", "label", "item"], [], stated)
    refuse_other_roles(reading, roles, "a long table of ratings")
    unused = [
        column for column, name in enumerate(table.header) if name and column not in roles.values()
    ]
    if has_roles([table.header[column] for column in unused], ["count"], {}):
        warn(f"{table.name}: each row is one rating. A count column is read only with --wide.")

    item = table.ids(roles["item"])
    rater = table.ids(roles["rater"])
    second_part = None if table.export else _second_part_of_item(table, item, rater, unused)
    if second_part is not None and "item" not in stated:
        joined_name = "+".join(table.header[part] for part in sorted([roles["item"], second_part]))
        if _may_join_unasked(table, roles["item"], second_part, reading):
            table = with_joined_columns(table, {"item": joined_name})
            roles["item"] = table.header.index(joined_name)
            item = table.ids(roles["item"])
            warn(
                f"{table.name}: took '{joined_name}' together as the item, since either alone "
                "makes raters repeat themselves. To choose, add --columns item=NAME."
            )
        else:
            warn(
                f"{table.name}: the repeats of an item differ in '{table.header[second_part]}'. If "
                f"that makes them different items, add --columns item={joined_name}."
            )
    return Rows(
        table=table,
        answer_columns=[roles["label"]],
        item=item,
        rater=rater,
        roles={role: roles[role] for role in ("item", "rater", "label")},
    )


def _may_join_unasked(table: Table, item_column: int, second_part: int, reading: Reading) -> bool:
    """Tell whether two columns may be joined as the item without the user's asking for it.

    Both must have names that suit an item. They are not joined if the first is called "item"
    itself, or if --repeats shows that the user expects repeats.
    """
    item_like = columns_like(table.header, "item")
    is_called_item = item_like[item_column] == 0
    return second_part in item_like and not is_called_item and not reading.flags.repeats


def _second_part_of_item(
    table: Table, item: Column, rater: Column, unused: list[int]
) -> int | None:
    """Find a column that tells a rater's repeats of an item apart, and that raters have in common.

    An example is "side", in a table where each rater grades each patient's left and right eye.

    Returns:
        The index of one of the `unused` columns, or None if there are no repeats or no such column.
    """
    if not unused or not _has_repeats(item.codes, rater.codes):
        return None
    # The columns whose names best suit an item are tried first.
    item_like = columns_like(table.header, "item")
    candidates = sorted(unused, key=lambda column: item_like.get(column, np.inf))
    for column in candidates[:_MOST_COLUMNS_TRIED]:
        part_codes = table.column(column).codes
        joined_codes = pd.factorize(item.codes.astype(np.int64) * len(table) + part_codes)[0]
        n_joined_items = joined_codes.max() + 1
        is_shared = len(table) >= _FEWEST_MEAN_RATINGS * n_joined_items
        if is_shared and not _has_repeats(joined_codes, rater.codes):
            return column
    return None


def _has_repeats(item_codes: np.ndarray, rater_codes: np.ndarray) -> bool:
    """Tell whether any two rows have the same item and the same rater."""
    n_raters = int(rater_codes.max()) + 1
    pairs = item_codes.astype(np.int64) * n_raters + rater_codes
    return len(pd.unique(pairs)) < len(pairs)
