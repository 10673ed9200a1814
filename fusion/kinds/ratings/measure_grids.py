"""Noticing that a wide sheet's columns are readers by measures, such as R1_long and R1_short.

Every column of a wide sheet is a rater, so the measures would be fused with each other.
"""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fusion.core.notices import warn
from fusion.core.text import listed
from fusion.formats.tables.decimals import number_in
from fusion.formats.tables.roles import plain_name
from fusion.formats.tables.sheet_extras import names_a_reader
from fusion.formats.tables.table import Table

#: A word in a heading. Words also end where digits or a capital begin, as in "R1LongAxis".
_WORD = re.compile(r"\d+|[A-Z]+(?![^\W\d_A-Z])|[A-Z]?[^\W\d_A-Z]+")
#: The plain names of groups of raters. Two sites may each have their own "ann" or "1".
_GROUP_NAME = re.compile(
    r"(site|cent(re|er)|hospital|clinic|institution|lab|team|group|panel)(\d+|[a-z])?|dr|prof|mrs?|ms"
)
#: A bare number or letter, which may count raters as well as measures.
_INDEX = re.compile(r"\d+|[a-z]")

#: One of a heading's two parts has at most this many words.
_MOST_WORDS = 4
#: A grid has at least this share of its cells, since a reader may have skipped a measure.
_LEAST_FILLED = 0.75
#: Columns are compared in about this many rows, and not at all in fewer than the second number.
_SAMPLE_ROWS = 300
_FEWEST_ROWS = 8
#: Where the names leave it in doubt, columns of different measures must differ this many times as
#: much as those of one measure. Raters of unequal skill seldom reach that.
_CLEAR_CONTRAST = 2


class _Cell(NamedTuple):
    """A column, and the two parts of its heading."""

    column: int
    reader: str
    measure: str


def warn_of_several_measures(table: Table, columns: list[int]) -> None:
    """Warn if these raters' columns are a grid of readers by measures, and say how to take one."""
    grid = _find_grid(table, columns)
    if grid is None:
        return
    readers = list(dict.fromkeys(cell.reader for cell in grid))
    measures = list(dict.fromkeys(cell.measure for cell in grid))
    others = [table.header[cell.column] for cell in grid if cell.measure != measures[0]]
    flags = " ".join(f"--ignore {shlex.quote(name)}" for name in others)
    warn(
        f"{table.name}: the columns look like {len(readers)} readers ({listed(readers)}) by "
        f"{len(measures)} measures ({listed(measures)}), but each is read as a rater, which mixes "
        f"the measures. Take one measure at a time. For '{measures[0]}', add: {flags}"
    )


def _find_grid(table: Table, columns: list[int]) -> list[_Cell] | None:
    """Return the columns as a grid of readers by measures, if they are one."""
    grids = []
    for cells in _ways_to_split(table, columns):
        grid = _in_grid(cells)
        if 2 * len(grid) > len(columns):
            grids.append(grid)
    # The largest grid is best, and then one that names its readers: long by R1, not long_R by 1.
    grids.sort(key=lambda grid: (-len(grid), not _has_reader_names(grid)))
    if not grids:
        return None

    sample = table.thinned(_SAMPLE_ROWS)
    grid = _with_readers_first(sample, grids[0])
    if _are_people(_measures(grid)):
        return None
    is_in_doubt = any(
        _all_match(pattern, names)
        for pattern in (_INDEX, _GROUP_NAME)
        for names in (_readers(grid), _measures(grid))
    )
    if is_in_doubt and (len(table) < _FEWEST_ROWS or _contrast(sample, grid) < _CLEAR_CONTRAST):
        return None
    return grid


# What the headings show


def _ways_to_split(table: Table, columns: list[int]) -> Iterator[list[_Cell]]:
    """Yield the headings cut in two: after their first word, before their last, and so on.

    Which of the two parts is the reader is not known yet.
    """
    words = {column: list(_WORD.finditer(table.header[column])) for column in columns}
    for n_words in range(1, _MOST_WORDS + 1):
        for cut in (n_words, -n_words):
            cells = []
            for column in columns:
                first, second = words[column][:cut], words[column][cut:]
                if first and second:
                    cells.append(_Cell(column, _spanned(first), _spanned(second)))
            yield _spelt_alike(cells)


def _spanned(words: list[re.Match[str]]) -> str:
    """Return the part of a heading from the first of these words to the last."""
    return words[0].string[words[0].start() : words[-1].end()]


def _spelt_alike(cells: list[_Cell]) -> list[_Cell]:
    """Give parts that differ only in case or punctuation the first spelling that they had."""
    spellings: dict[str, str] = {}
    return [
        _Cell(
            cell.column,
            spellings.setdefault(plain_name(cell.reader), cell.reader),
            spellings.setdefault(plain_name(cell.measure), cell.measure),
        )
        for cell in cells
    ]


def _in_grid(cells: list[_Cell]) -> list[_Cell]:
    """Return the cells whose two parts both recur, if they nearly fill a grid. Or else none."""
    reader_uses = Counter(cell.reader for cell in cells)
    measure_uses = Counter(cell.measure for cell in cells)
    grid = [cell for cell in cells if min(reader_uses[cell.reader], measure_uses[cell.measure]) > 1]
    n_readers, n_measures = len(_readers(grid)), len(_measures(grid))
    n_filled = len({(cell.reader, cell.measure) for cell in grid})
    is_grid = min(n_readers, n_measures) > 1 and n_filled >= _LEAST_FILLED * n_readers * n_measures
    return grid if is_grid else []


def _readers(grid: list[_Cell]) -> set[str]:
    return {cell.reader for cell in grid}


def _measures(grid: list[_Cell]) -> set[str]:
    return {cell.measure for cell in grid}


def _all_match(pattern: re.Pattern[str], names: set[str]) -> bool:
    return all(pattern.fullmatch(plain_name(name)) for name in names)


def _are_people(names: set[str]) -> bool:
    """Tell whether these are plainly the names of readers, or of groups of them."""
    return all(map(names_a_reader, names)) or _all_match(_GROUP_NAME, names)


def _has_reader_names(grid: list[_Cell]) -> bool:
    return _are_people(_readers(grid)) or _are_people(_measures(grid))


def _with_readers_first(table: Table, grid: list[_Cell]) -> list[_Cell]:
    """Decide which part of the headings is the reader: by the names, or else by the cells."""
    swapped = [_Cell(cell.column, cell.measure, cell.reader) for cell in grid]
    if _are_people(_readers(grid)):
        return grid
    if _are_people(_readers(swapped)):
        return swapped
    return grid if _contrast(table, grid) >= 1 else swapped


# What the cells show


def _contrast(table: Table, grid: list[_Cell]) -> float:
    """Return how much one reader's measures differ, over how much one measure's readers do."""
    answers = _comparable_answers(table, [cell.column for cell in grid])
    by_reader = defaultdict(list)
    by_measure = defaultdict(list)
    for cell, column_answers in zip(grid, answers, strict=True):
        by_reader[cell.reader].append(column_answers)
        by_measure[cell.measure].append(column_answers)
    between_measures = _mean_difference(list(by_reader.values()))
    between_readers = _mean_difference(list(by_measure.values()))
    if between_readers == 0:
        return np.inf if between_measures else 1
    return between_measures / between_readers


def _comparable_answers(table: Table, columns: list[int]) -> np.ndarray:
    """Return the (columns, rows) cells: as numbers with NaN for blanks, or else as texts."""
    cells = table.stacked(columns)
    numbers = np.array([number_in(text) for text in cells.texts], float)[cells.codes]
    is_filled = ~cells.rows_with([""])
    are_numbers = 2 * np.isfinite(numbers).sum() > is_filled.sum()
    answers = numbers if are_numbers else np.array(cells.texts, object)[cells.codes]
    return answers.reshape(len(columns), -1)


def _mean_difference(groups: list[list[np.ndarray]]) -> float:
    """Return the mean difference between neighbouring columns of a group, where both are filled.

    It is the distance between two numbers, and 1 for two different texts.
    """
    differences = []
    for group in groups:
        for one, other in pairwise(group):
            if one.dtype == object:
                differences += (one != other)[(one != "") & (other != "")].tolist()
            else:
                distances = np.abs(one - other)
                differences += distances[np.isfinite(distances)].tolist()
    return sum(differences) / len(differences) if differences else 0
