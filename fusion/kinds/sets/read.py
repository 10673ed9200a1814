"""Reading tables whose labels are sets."""

import ast
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.ratings import Ratings
from fusion.core.text import as_text
from fusion.files.reading import Reading
from fusion.formats.tables.classes import class_key, group_classes
from fusion.formats.tables.documents import json_cell
from fusion.formats.tables.table import Table, tidied
from fusion.kinds.ratings.answers import (
    Answers,
    item_table,
    read_answers,
    unlabelled_key,
    warn_of_unrated,
)
from fusion.kinds.sets.observation import NOBODYS, LabelSets


def members_of(text: str, name: str) -> list[str]:
    """The labels in a JSON list, in a list as Python prints it, or between bars."""
    if not (text.startswith(("[", "{", "('")) and text.endswith(("]", "}", ")"))):
        return [part for part in tidied(text.split("|"), True) if part]
    if (parts := json_cell(text)) is None:
        try:
            parts = ast.literal_eval(text)
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            parts = None
    if not isinstance(parts, list | tuple | set) or any(isinstance(p, dict | list) for p in parts):
        raise InputError(
            f'{name}: {text[:60]} is not a list of labels. Write it as ["cat", "dog"] or cat|dog.'
        )
    return [part for part in tidied([*map(as_text, parts)], True) if part]


def read_sets(table: Table, reading: Reading) -> LabelSets:
    answers = read_answers(table, reading)
    cells = answers.rows.label
    used, cell = np.unique(cells.codes[answers.row], return_inverse=True)
    lists = [members_of(cells.texts[code], table.name) for code in used.tolist()]
    _warn_of_other_separators(lists, table.name)
    known_lists: dict[int, list[str]] = {}
    if reading.flags.known is not None:
        name, known = read_item_sets(reading.flags.known, "known", reading)
        places = answers.places_of(list(known), name).tolist()
        known_lists = {at: own for at, own in zip(places, known.values(), strict=True) if at >= 0}
    uses = np.append(np.bincount(cell), np.ones(len(known_lists)))
    labels, member = _membership([*lists, *known_lists.values()], uses, table.name)
    reading.check_limit("labels", len(labels), f"Labels in {table.name}")
    if not labels:
        raise InputError(f"{table.name} holds only empty sets. Check the label column.")
    sets = _as_questions(answers, labels, member[cell], list(known_lists), member[len(lists) :])
    pairs = len(np.unique(answers.item * len(answers.raters) + answers.rater))
    if pairs < len(cell) and max(map(len, lists)) == 1:
        raise InputError(
            f"{table.name} seems to give each chosen label a row. Put a rater's labels for an item "
            "in one cell, as cat|dog; or if the rows are repeats, add --repeats last."
        )
    answers.account_for(reading, len(cell) - pairs, labels=len(labels))
    return sets


def _warn_of_other_separators(lists: Sequence[list[str]], name: str) -> None:
    alone = {own[0] for own in lists if len(own) == 1}
    for mark in ",;\n" if max(map(len, lists)) == 1 else "":
        for text in sorted(text for text in alone if mark in text):
            if not alone.isdisjoint(map(str.strip, text.split(mark))):
                warn(
                    f"{name}: '{text}' is read as one label. Separate labels with |, as in cat|dog."
                )
                return


def _membership(
    lists: Sequence[list[str]], uses: np.ndarray, name: str
) -> tuple[tuple[str, ...], sparse.csr_array]:
    """The labels, and (lists, labels) whether each list has each."""
    spellings = {text: n for n, text in enumerate(dict.fromkeys(t for own in lists for t in own))}
    row = np.repeat(np.arange(len(lists)), [*map(len, lists)])
    spelt = np.array([spellings[text] for own in lists for text in own], int)
    texts = list(spellings)
    classes, names = group_classes(texts, np.bincount(spelt, uses[row], len(texts)), name)
    member = sparse.csr_array(
        (np.ones(len(row), bool), (row, classes[spelt])), (len(lists), len(names))
    )
    return tuple(texts[index] for index in names), member


def _as_questions(
    answers: Answers, labels: tuple[str, ...], chosen: Any, known_items: list[int], known: Any
) -> LabelSets:
    """`chosen` is (answers, labels), and `known` (known items, labels)."""
    items, width = len(answers.order), len(labels) + 1
    sizes = np.bincount(answers.item, minlength=items)
    warn_of_unrated(answers.name, sizes == 0)
    # A question is numbered by its item and its label, with 0 for the labels that nobody chose.
    answer, label = chosen.nonzero()
    row, true_label = known.nonzero()
    true = np.array(known_items, np.int64)[row] * width + true_label + 1
    asked = np.union1d(answers.item[answer] * width + label + 1, true[sizes[true // width] > 0])
    rest = len(labels) - np.bincount(asked // width, minlength=items)
    questions = np.union1d(asked, np.flatnonzero((rest > 0) & (sizes > 0)) * width)
    item, label = np.divmod(questions, width)
    label += NOBODYS

    by_item = np.lexsort((answers.rater, answers.item))
    starts = np.append(0, np.cumsum(sizes[item]))
    offsets = (np.cumsum(sizes) - sizes)[item] - starts[:-1]
    answer = by_item[np.repeat(offsets, sizes[item]) + np.arange(starts[-1])]
    of_label = np.repeat(label, sizes[item])
    said = np.asarray(chosen[answer, of_label.clip(min=0)]).ravel() & (of_label != NOBODYS)
    counts = np.where(label == NOBODYS, rest[item], 1)
    if answers.rows.counts is not None:
        counts *= answers.rows.counts[answers.order][item]
    truth = np.where(np.isin(item, known_items), np.isin(questions, true), -1).astype(np.int32)
    ratings = Ratings(
        raters=answers.raters,
        classes=(0, 1),
        starts=starts,
        rater=answers.rater[answer].astype(np.int32),
        label=said.astype(np.int32),
        counts=counts,
        known=truth if (truth >= 0).any() else None,
    )
    return LabelSets(answers.items, labels, item, label, ratings, answers.carried)


def read_item_sets(source: Any, what: str, reading: Reading) -> tuple[str, dict[str, list[str]]]:
    """A table with a set in each row, or a row for each label. A blank is the empty set."""
    table, item, number = item_table(source, what, reading)
    label, marker = table.column(number), unlabelled_key(reading)
    lists = [members_of(text, table.name) for text in label.texts]
    sets: dict[str, list[str]] = {}
    for name, code in zip(item.cells(), label.codes.tolist(), strict=True):
        if not marker or class_key(label.texts[code]) != marker:
            sets.setdefault(name, []).extend(lists[code])
    return table.name, sets
