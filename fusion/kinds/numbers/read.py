"""Reading tables of numbers."""

from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.files.reading import Reading
from fusion.formats.tables.classes import class_key
from fusion.formats.tables.decimals import is_missing
from fusion.formats.tables.table import Table
from fusion.kinds.numbers.observation import NumberTable
from fusion.kinds.ratings.answers import item_table, read_answers, unlabelled_key, warn_of_unrated

_LARGEST = 1e100  # whose square can still be summed


def read_numbers(table: Table, reading: Reading) -> NumberTable:
    answers = read_answers(table, reading, is_missing)
    if answers.rows.counts is not None:
        raise InputError(f"{table.name}: numbers take no column of counts. Add --ignore for it.")
    given = np.zeros(len(answers.rows.item.codes), bool)
    given[answers.row] = True
    values = answers.rows.numbers(given)[answers.row]
    if np.abs(values).max() > _LARGEST:
        raise InputError(f"{table.name} holds the number {np.abs(values).max():g}. Correct it.")
    truths = np.full(len(answers.order), np.nan)
    if reading.flags.known is not None:
        name, items, known = read_item_numbers(reading.flags.known, "known", reading)
        places = answers.places_of(items, name)
        truths[places[places >= 0]] = known[places >= 0]
    rated = np.bincount(answers.item, minlength=len(truths)) > 0
    warn_of_unrated(table.name, ~rated & np.isnan(truths))
    order = np.lexsort((values, answers.rater, answers.item))
    numbers = NumberTable(
        answers.raters,
        (np.cumsum(rated) - 1)[answers.item[order]],
        answers.rater[order],
        values[order, None],
        None if np.isnan(truths[rated]).all() else truths[rated, None],
        items=answers.items,
        rated=rated,
        truths=truths,
        carried=answers.carried,
    )
    answers.account_for(reading, len(values) - round(numbers.voice.sum()))
    return numbers


def read_item_numbers(
    source: Any, what: str, reading: Reading
) -> tuple[str, list[str], np.ndarray]:
    """An `item,label` table, or a mapping: its name, its items, and their numbers or NaN."""
    table, item, number = item_table(source, what, reading)
    label, marker = table.column(number), unlabelled_key(reading)
    given = ~label.rows_with(text for text in label.texts if class_key(text) == marker)
    values = np.full(len(table), np.nan)
    values[given] = table.keep(given).numbers(number)
    first = np.unique(item.codes, return_index=True)[1]
    earlier = values[first][item.codes]
    if (clash := (values != earlier) & ~(np.isnan(values) & np.isnan(earlier))).any():
        raise table.error(clash, number, "an earlier row gives this item another number")
    return table.name, item.texts, values[first]
