"""What a wide sheet holds besides ratings: row numbers, a status, totals.

Each is left out only if its name and its values both say what it is. Otherwise it gets a warning.
"""

import re

import numpy as np

from fusion.core.notices import warn
from fusion.core.text import listed
from fusion.formats.tables.decimals import parse_number
from fusion.formats.tables.roles import plain_name
from fusion.formats.tables.table import Table

_NUMBERING = re.compile(r"|(s|sl|sr|serial|row|line)?(no|nr|num|number)|row|index|idx|nº")
_STATUS = re.compile(r"(.*[_ ])?(complete|completed|finished|status)|redcap_.*")
_STATES = re.compile(r"|[012]|true|false|(in)?completed?|unverified|done")
_SUMMARY = re.compile(
    r"(grand)?totals?|sums?|summe|gesamt|means?|average|avg|median|mode|sd|stdev|count"
)
_VERDICT = re.compile(r"consensus|majority|agreement|final|truth|gold|groundtruth")
_MOST_TOTALS = 4
_NO_ACCIDENT = 8  # rows, after which a rater's labels are unlikely to count up by chance


def _counts_up(table: Table, number: int) -> bool:
    column = table.column(number)
    if len(column.texts) < max(len(table), 2) or not all(map(str.isdecimal, column.texts)):
        return False
    return bool(np.all(np.diff([*map(int, column.cells())]) == 1))


def numbers_the_rows(table: Table, number: int) -> bool:
    return bool(_NUMBERING.fullmatch(plain_name(table.header[number]))) and _counts_up(
        table, number
    )


def only_raters(table: Table, columns: list[int]) -> list[int]:
    kept = []
    for number in columns:
        name = table.header[number]
        is_status = _STATUS.fullmatch(name.casefold().rstrip("?"))
        if numbers_the_rows(table, number):
            warn(f"{table.name}: left out '{name}', which numbers the rows, as --ignore would.")
        elif is_status and all(_STATES.fullmatch(t.casefold()) for t in table.column(number).texts):
            warn(f"{table.name}: left out '{name}', which is a status, as --ignore would.")
        else:
            kept.append(number)
            is_derived = any(p.fullmatch(plain_name(name)) for p in (_SUMMARY, _VERDICT))
            if (
                is_status
                or is_derived
                or (len(table) >= _NO_ACCIDENT and _counts_up(table, number))
            ):
                warn(
                    f"{table.name}: '{name}' votes as a rater. If it is none, add --ignore "
                    f"'{name}'."
                )
    return kept


def without_totals(table: Table, first: int, columns: list[int]) -> Table:
    """Without closing rows that are called Total or the like, and hold figures that no item has."""
    body = np.arange(len(table)) < max(len(table) - _MOST_TOTALS, 1)
    names = table.keep(~body).column(first).cells() if not body.all() else []
    closing = 0
    while closing < len(names) and _SUMMARY.fullmatch(plain_name(names[-1 - closing])):
        closing += 1
    if not closing:
        return table
    is_item = np.arange(len(table)) < len(table) - closing
    items, totals = table.keep(is_item), table.keep(~is_item)
    columns = [number for number in columns if number != first]
    figures = {text for number in columns for text in totals.column(number).texts}
    labels = {text for number in columns for text in items.column(number).texts}
    shown = listed(f"'{name}'" for name in names[-closing:])
    are_numbers = all(parse_number(text.replace(",", "."), ".") is not None for text in figures)
    if are_numbers and figures - labels:
        warn(f"{table.name}: left out the closing row of totals, {shown}.")
        return items
    warn(f"{table.name}: the closing row {shown} is fused as an item. If it is none, delete it.")
    return table
