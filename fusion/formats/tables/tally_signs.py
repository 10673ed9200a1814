"""Telling whether a table holds tallies, when the user has not said so.

Raters' columns rise and fall together, because the raters tend to agree. Classes' columns do the
opposite, because a vote for one class is a vote that the others do not get.
"""

import re

import numpy as np

from fusion.core.errors import FusionError
from fusion.core.notices import muted
from fusion.files.reading import Reading
from fusion.formats.tables.roles import plain_name
from fusion.formats.tables.sheet_extras import names_a_reader
from fusion.formats.tables.table import Table
from fusion.formats.tables.tally_layout import TallyLayout, find_layout, holds_text, stated_columns

#: Words that often name a class, and never a rater.
_CLASS_NAME = re.compile(
    r"yes|no|maybe|true|false|positive|negative|neutral|(ab)?normal|benign|malignant|present|absent"
    r"|unsure|unclear|uncertain|none|mild|moderate|severe|(strongly)?(dis)?agree"
)

#: A table is judged by about this many rows, so that a long one takes no longer.
_SAMPLE_ROWS = 500
#: Up to this many rows at the end may be totals, which a sample must leave out.
_CLOSING_ROWS = 4
#: Rounding to whole numbers adds this much variance, so totals are never taken to vary less.
_ROUNDING_VARIANCE = 1 / 12

#: The items have a usual number of votes if this share of them have it. A few may lack a vote.
_USUAL_SHARE = 0.8
#: Totals may vary at most this much, as a share of what unrelated columns would give.
_LARGEST_VARIANCE_RATIO = 0.75
#: The chance that unrelated raters would have totals as steady must be under the first of these if
#: there is a usual total, which is evidence in itself, and otherwise under the second.
_CHANCE_WITH_USUAL_TOTAL = 0.03
_CHANCE_WITHOUT = 0.001
#: Without a usual total, a class must have over this share of the votes, in this share of the rows.
#: A sheet of grades in which 0 means "not rated" has steady totals too, but has no such leaders.
_LEADING_SHARE = 2 / 3
_ROWS_WITH_LEADER = 0.25
#: A cell is high if it is over this share of the median total. A row of tallies mostly has one.
_HIGH_SHARE = 1 / 3


def tally_advice(table: Table, reading: Reading) -> str | None:
    """Recommend --tallies, without a closing full stop, if the table looks like tallies."""
    layout = _layout_of_sample(table, reading)
    sign = None if layout is None else _sign_of_tallies(layout)
    if sign is None:
        return None
    return (
        f"{table.name} looks like counts of votes, since {sign}. If each column is a class, add "
        "--tallies"
    )


def _layout_of_sample(table: Table, reading: Reading) -> TallyLayout | None:
    """Read some of the rows as --tallies would, but without any columns of text, if that works."""
    if len(table) > _SAMPLE_ROWS:
        table = table.take(slice(-_CLOSING_ROWS)).thinned(_SAMPLE_ROWS)
    try:
        item_column, columns = stated_columns(table, reading)
        text_columns = {column for column in columns[1:] if holds_text(table, column)}
        if 2 * len(text_columns) >= len(columns):
            return None
        with muted():
            number_columns = [column for column in columns if column not in text_columns]
            return find_layout(table, number_columns, item_column)
    except FusionError:
        return None


def _sign_of_tallies(layout: TallyLayout) -> str | None:
    """Say what shows that the columns count votes, or return None if they may well be raters."""
    counts = layout.counts[layout.counts.any(axis=1)]
    # If most rows are zeros, or no cell is over 1, the cells are far likelier to be answers.
    if 2 * len(counts) <= len(layout.counts) or counts.max() < 2:
        return None
    headings = [layout.table.header[column] for column in layout.class_columns]
    if 2 * sum(map(names_a_reader, headings)) > len(headings):
        return None
    class_names = [name for name in headings if _CLASS_NAME.fullmatch(plain_name(name))]
    if len(class_names) >= 2 and 2 * len(class_names) >= len(headings):
        return f"it has whole numbers under '{class_names[0]}' and '{class_names[1]}'"
    if len(counts) < 2 or _are_mostly_unanimous(counts) or _are_ranks(counts):
        return None

    totals = counts.sum(axis=1)
    usual_total = np.median(totals)
    if np.mean(totals == usual_total) >= _USUAL_SHARE:
        if not _have_steady_totals(counts, _CHANCE_WITH_USUAL_TOTAL):
            return None
        which = "its rows" if np.all(totals == usual_total) else "most of its rows"
        return f"{which} each add up to {usual_total:,.0f}"

    has_leader = counts.max(axis=1) > _LEADING_SHARE * totals
    if _has_gaps(layout) or has_leader.mean() < _ROWS_WITH_LEADER:
        return None
    # Totals that vary widely hide the sign. It still shows in how many of a row's cells are high.
    is_high = counts > _HIGH_SHARE * usual_total
    if _have_steady_totals(counts, _CHANCE_WITHOUT) or _have_steady_totals(
        is_high, _CHANCE_WITHOUT
    ):
        return "where one column is high the others are low"
    return None


def _are_mostly_unanimous(counts: np.ndarray) -> bool:
    """Tell whether most rows have several cells above 0 that are all equal, as raters' would be."""
    is_largest = counts == counts.max(axis=1, keepdims=True)
    is_unanimous = np.all(is_largest | (counts == 0), axis=1) & (is_largest.sum(axis=1) > 1)
    return bool(is_unanimous.mean() > 0.5)


def _are_ranks(counts: np.ndarray) -> bool:
    """Tell whether every row ranks the columns from 1, which also gives equal totals."""
    return bool(np.all(np.sort(counts, axis=1) == np.arange(1, counts.shape[1] + 1)))


def _has_gaps(layout: TallyLayout) -> bool:
    """Tell whether any cell is blank. Raters who take turns leave blanks, and so seem opposed."""
    return any("" in layout.table.column(column).texts for column in layout.class_columns)


def _have_steady_totals(counts: np.ndarray, largest_chance: float) -> bool:
    """Tell whether the rows' totals vary clearly less than those of unrelated columns would.

    The variance of a sum of unrelated columns is the sum of their variances. The ratio of the two
    estimates is then about chi-squared over its degrees of freedom, and Chernoff's bound gives the
    chance of its being as low as it is.
    """
    if_unrelated = counts.var(axis=0, ddof=1).sum()
    observed = max(counts.sum(axis=1).var(ddof=1), _ROUNDING_VARIANCE)
    if observed > _LARGEST_VARIANCE_RATIO * if_unrelated:
        return False
    ratio = observed / if_unrelated
    degrees_of_freedom = len(counts) - 1
    chance = (ratio * np.exp(1 - ratio)) ** (degrees_of_freedom / 2)
    return bool(chance < largest_chance)
