"""A table's answers with a row for each, and reading those from a long table."""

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

_MOST_COLUMNS_TRIED = 30


@dataclass(frozen=True, eq=False)
class Rows:
    """A table's answers, whatever its layout.

    Attributes:
        item, rater: For each cell of the `answers` columns, one column after another.
        roles: The column or columns that played each role.
        counts: How often each item occurs, if the table says.
    """

    table: Table
    answers: list[int]
    item: Column
    rater: Column
    roles: dict[str, int | list[int]]
    counts: np.ndarray | None = None

    @cached_property
    def label(self) -> Column:
        table, answers = self.table, self.answers
        return table.stacked(answers) if answers[1:] else table.column(answers[0])

    def numbers(self, given: np.ndarray) -> np.ndarray:
        """The answers as numbers, with NaN for those that are not `given`."""
        values = np.full(len(given), np.nan).reshape(len(self.answers), -1)
        for own, number, rows in zip(
            values, self.answers, given.reshape(values.shape), strict=True
        ):
            try:
                own[rows] = self.table.keep(rows).numbers(number)
            except InputError as error:
                if not str(error).endswith("Correct it."):
                    raise
                column = "--ignore COLUMN if it holds no answers, or " if self.answers[1:] else ""
                raise InputError(
                    f"{str(error)[:-1]}; or add {column}--unlabelled TEXT if it means no answer."
                ) from None
        return values.ravel()


def long_rows(table: Table, reading: Reading) -> Rows:
    if reading.flags.ignore:
        raise OptionError("--ignore does not apply to this table of ratings. It needs --wide.")
    stated = reading.flags.columns or {}
    roles = table.roles(["rater", "label", "item"], [], stated)
    refuse_other_roles(reading, roles, "a long table of ratings")
    unused = [i for i, name in enumerate(table.header) if name and i not in roles.values()]
    if has_roles([table.header[i] for i in unused], ["count"], {}):
        warn(f"{table.name}: each row is one rating. A count column is read only with --wide.")
    item, rater = table.ids(roles["item"]), table.ids(roles["rater"])
    other = None if table.export else _other_half(table, item, rater, unused)
    if other is not None:
        name = "+".join(table.header[i] for i in sorted([roles["item"], other]))
        likely = columns_like(table.header, "item")
        is_chosen = "item" in stated or likely[roles["item"]] == 0 or reading.flags.repeats
        if other in likely and not is_chosen:
            table = with_joined_columns(table, {"item": name})
            roles["item"] = table.header.index(name)
            item = table.ids(roles["item"])
            warn(
                f"{table.name}: took '{name}' together as the item, since either alone makes "
                "raters repeat themselves. To choose, add --columns item=NAME."
            )
        elif "item" not in stated:
            warn(
                f"{table.name}: the repeats of an item differ in '{table.header[other]}'. If that "
                f"makes them different items, add --columns item={name}."
            )
    return Rows(
        table, [roles["label"]], item, rater, {r: roles[r] for r in ("item", "rater", "label")}
    )


def _other_half(table: Table, item: Column, rater: Column, unused: list[int]) -> int | None:
    """A column that tells a rater's repeats of an item apart, and that raters have in common."""
    if not unused or _distinct(item.codes, rater.codes) == len(table):
        return None
    likely = columns_like(table.header, "item")
    for number in sorted(unused, key=lambda i: likely.get(i, 99))[:_MOST_COLUMNS_TRIED]:
        codes = table.column(number).codes
        both = pd.factorize(item.codes.astype(np.int64) * len(table) + codes)[0]
        is_shared = 3 * (both.max() + 1) <= 2 * len(table)
        if is_shared and _distinct(both, rater.codes) == len(table):
            return number
    return None


def _distinct(one: np.ndarray, other: np.ndarray) -> int:
    return len(pd.unique(one.astype(np.int64) * (int(other.max()) + 1) + other))
