"""Reading tables in which each answer is a set of labels."""

import ast
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import as_text
from fusion.files.reading import Reading
from fusion.formats.tables.classes import class_key, group_classes
from fusion.formats.tables.documents import json_cell
from fusion.formats.tables.table import Table, tidied
from fusion.kinds.ratings.answers import Answers, item_table, read_answers, unlabelled_key
from fusion.kinds.sets.observation import LabelSets
from fusion.kinds.sets.questions import as_questions

#: What users may have put between labels, in place of a bar.
_OTHER_SEPARATORS = (",", ";", "\n")
#: A message quotes at most this many characters of a cell.
_LONGEST_QUOTE = 60


def read_sets(table: Table, reading: Reading) -> LabelSets:
    """Read a table in which each answer is a set of labels, and any known true sets."""
    answers = read_answers(table, reading)
    # Many answers have the same text, so each distinct one is parsed only once.
    cells = answers.rows.label
    used_codes, set_of_answer = np.unique(cells.codes[answers.row], return_inverse=True)
    rater_sets = [_parse_set(cells.texts[code], table.name) for code in used_codes.tolist()]
    has_only_single_labels = max(len(labels) for labels in rater_sets) == 1
    if has_only_single_labels:
        _warn_of_other_separators(rater_sets, table.name)
    known_sets = _read_known_sets(answers, reading)

    all_sets = [*rater_sets, *known_sets.values()]
    set_uses = np.append(np.bincount(set_of_answer), np.ones(len(known_sets)))
    labels, membership = _membership(all_sets, set_uses, table.name)
    reading.check_limit("labels", len(labels), f"Labels in {table.name}")
    if not labels:
        raise InputError(f"{table.name} holds only empty sets. Check the label column.")
    sets = as_questions(
        answers,
        labels,
        chosen=membership[set_of_answer],
        known_items=list(known_sets),
        known=membership[len(rater_sets) :],
    )

    n_item_rater_pairs = len(np.unique(answers.item * len(answers.raters) + answers.rater))
    repeats = len(answers.item) - n_item_rater_pairs
    if repeats and has_only_single_labels:
        raise InputError(
            f"{table.name} seems to give each chosen label a row. Put a rater's labels for an item "
            "in one cell, as cat|dog; or if the rows are repeats, add --repeats last."
        )
    answers.account_for(reading, repeats, labels=len(labels))
    return sets


def read_item_sets(source: Any, what: str, reading: Reading) -> tuple[str, dict[str, list[str]]]:
    """Read a truth or a result that has a set in each row, or a row for each of an item's labels.

    A blank is the empty set. A row with the --unlabelled value is left out.

    Args:
        source: A path, a data frame, or a mapping from item to set.
        what: What the table is, such as "truth", for messages.
        reading: The user's flags.

    Returns:
        The table's name, and each item's labels.
    """
    table, items, label_column = item_table(source, what, reading)
    cells = table.column(label_column)
    set_of_code = [_parse_set(text, table.name) for text in cells.texts]
    unlabelled = unlabelled_key(reading)
    sets: dict[str, list[str]] = {}
    for item, code in zip(items.cells(), cells.codes.tolist(), strict=True):
        if unlabelled and class_key(cells.texts[code]) == unlabelled:
            continue
        sets.setdefault(item, []).extend(set_of_code[code])
    return table.name, sets


def _read_known_sets(answers: Answers, reading: Reading) -> dict[int, list[str]]:
    """Read --known, if it was given, and return each true set by the index of its item."""
    if reading.flags.known is None:
        return {}
    name, sets = read_item_sets(reading.flags.known, "known", reading)
    places = answers.places_of(list(sets), name).tolist()
    return {
        place: labels for place, labels in zip(places, sets.values(), strict=True) if place >= 0
    }


def _parse_set(text: str, table_name: str) -> list[str]:
    """Return the labels in a cell: a JSON list, a list as Python prints it, or text with bars."""
    is_bracketed = text.startswith(("[", "{", "('")) and text.endswith(("]", "}", ")"))
    parts = _parse_list(text, table_name) if is_bracketed else text.split("|")
    # The cell as a whole has lost any formula guard already, so its parts are tidied as a frame's.
    return [part for part in tidied(parts, True) if part]


def _parse_list(text: str, table_name: str) -> list[str]:
    """Return the members of a flat list, tuple or set that is written in JSON or in Python."""
    members = json_cell(text)
    if members is None:
        try:
            members = ast.literal_eval(text)
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            members = None
    is_collection = isinstance(members, list | tuple | set)
    if not is_collection or any(isinstance(member, dict | list) for member in members):
        raise InputError(
            f"{table_name}: {text[:_LONGEST_QUOTE]} is not a list of labels. Write it as "
            '["cat", "dog"] or cat|dog.'
        )
    return [as_text(member) for member in members]


def _warn_of_other_separators(sets: Sequence[list[str]], table_name: str) -> None:
    """Warn, once, of a label such as "cat, dog" of which a part is also a label by itself."""
    single_labels = {labels[0] for labels in sets if len(labels) == 1}
    for separator in _OTHER_SEPARATORS:
        for text in sorted(label for label in single_labels if separator in label):
            if any(part.strip() in single_labels for part in text.split(separator)):
                warn(
                    f"{table_name}: '{text}' is read as one label. Separate labels with |, as in "
                    "cat|dog."
                )
                return


def _membership(
    sets: Sequence[list[str]], set_uses: np.ndarray, table_name: str
) -> tuple[tuple[str, ...], sparse.csr_array]:
    """Find the labels in some sets, merging the spellings of each, and which sets have which.

    Args:
        sets: The sets, with their labels as they were spelt.
        set_uses: (sets,) How often each set occurs. A label is named by its commonest spelling.
        table_name: Where the sets are from, for messages.

    Returns:
        The labels in order, and a (sets, labels) array of whether each set has each.
    """
    members = [text for labels in sets for text in labels]
    set_of_member = np.repeat(np.arange(len(sets)), [len(labels) for labels in sets])
    spellings = list(dict.fromkeys(members))
    index_of_spelling = {text: index for index, text in enumerate(spellings)}
    spelling_of_member = np.array([index_of_spelling[text] for text in members], int)

    spelling_uses = np.bincount(spelling_of_member, set_uses[set_of_member], len(spellings))
    label_of_spelling, naming_spellings = group_classes(spellings, spelling_uses, table_name)
    labels = tuple(spellings[index] for index in naming_spellings)
    membership = sparse.csr_array(
        (np.ones(len(members), bool), (set_of_member, label_of_spelling[spelling_of_member])),
        shape=(len(sets), len(labels)),
    )
    return labels, membership
