"""Reading tables of classes and of grades.

A class may be spelt in several ways, such as "Cat" and "cat". Each distinct text in the table is a
spelling, and spellings with the same `class_key` are one class.
"""

from typing import Any, NamedTuple

import numpy as np

from fusion.core.errors import InputError, OptionError
from fusion.core.notices import warn
from fusion.core.ratings import Ratings
from fusion.files.reading import Reading
from fusion.formats.tables.account import note_reading
from fusion.formats.tables.classes import class_key, group_classes
from fusion.formats.tables.table import Table
from fusion.kinds.ratings.answers import Answers, read_answers, read_item_labels, warn_of_unrated
from fusion.kinds.ratings.grades import have_order, order_grades
from fusion.kinds.ratings.observation import RatingTable
from fusion.kinds.ratings.tallies import Tallies, read_tallies
from fusion.kinds.ratings.warnings import advice_on_labels, warn_of_missing_values
from fusion.kinds.ratings.wide import warn_of_odd_columns


class _Spellings(NamedTuple):
    """The distinct texts among the labels. Each list has an entry for each of them.

    Attributes:
        texts: The texts.
        values: What each stands for in the result. A data frame's labels keep their type.
        uses: How many answers have each. It is 0 for a text that means no label.
    """

    texts: list[str]
    values: list[Any]
    uses: list[int]

    def add(self, text: str, value: Any) -> int:
        """Add a spelling that is used once, and return its index."""
        self.texts.append(text)
        self.values.append(value)
        self.uses.append(1)
        return len(self.texts) - 1


class _Classes(NamedTuple):
    """A table's classes.

    Attributes:
        values: The label of each class, in order.
        of_spelling: (spellings,) The index of each spelling's class, or -1 if it is unused.
        known: (items,) The index of each item's true class, or -1 if it is not known.
    """

    values: list[Any]
    of_spelling: np.ndarray
    known: np.ndarray


def read_ratings(table: Table, reading: Reading) -> RatingTable:
    """Read a table in which each answer is a class or a grade, and any known true labels."""
    flags = reading.flags
    if flags.grades is not None and flags.answers not in (None, "ordinal"):
        raise OptionError("--grades is for --answers ordinal.")
    is_ordered = flags.answers == "ordinal" or flags.grades is not None
    if flags.tallies:
        return _ratings_of_tallies(read_tallies(table, reading), is_ordered, reading)
    answers = read_answers(table, reading)
    if flags.wide:
        warn_of_odd_columns(answers.rows)

    spelling_of_answer = answers.rows.label.codes[answers.row]
    classes = _find_classes(answers, spelling_of_answer, reading)
    if is_ordered:
        classes = _as_grades(classes, flags.grades, answers.name)
    rater, label = _sorted_ratings(answers, spelling_of_answer, classes)

    sizes = np.bincount(answers.item, minlength=len(answers.order))
    is_rated = sizes > 0
    warn_of_unrated(answers.name, ~is_rated & (classes.known < 0))
    if answers.rows.counts is None:
        counts = np.ones(is_rated.sum(), np.int64)
    else:
        counts = answers.rows.counts[answers.order][is_rated]
    known_of_rated = classes.known[is_rated].astype(np.int32)
    ratings = Ratings(
        raters=answers.raters,
        classes=tuple(classes.values),
        starts=np.append(0, np.cumsum(sizes[is_rated])),
        rater=rater,
        label=label,
        counts=counts,
        known=known_of_rated if (known_of_rated >= 0).any() else None,
        ordered=is_ordered,
    )
    answers.account_for(reading, ratings.repeats, labels=len(classes.values))
    return RatingTable(answers.items, is_rated, classes.known, ratings, answers.carried)


def _ratings_of_tallies(tallies: Tallies, is_ordered: bool, reading: Reading) -> RatingTable:
    """List each item's votes one by one, from the lowest class up, as anonymous ratings."""
    classes = _classes_of_tallies(tallies, is_ordered, reading)
    sizes = tallies.counts.sum(axis=1)
    is_rated = sizes > 0
    warn_of_unrated(tallies.name, ~is_rated & (classes.known < 0))

    class_of_column = classes.of_spelling[: len(tallies.headings)].astype(np.int32)
    by_class = np.argsort(class_of_column)
    class_of_cell = np.tile(class_of_column[by_class], len(sizes))
    label = np.repeat(class_of_cell, tallies.counts[:, by_class].ravel())
    starts = np.append(0, np.cumsum(sizes[is_rated]))
    place = np.arange(len(label)) - np.repeat(starts[:-1], sizes[is_rated])

    known_of_rated = classes.known[is_rated].astype(np.int32)
    ratings = Ratings(
        raters=tuple(str(number) for number in range(1, sizes.max() + 1)),
        classes=tuple(classes.values),
        starts=starts,
        rater=place.astype(np.int32),
        label=label,
        counts=np.ones(is_rated.sum(), np.int64),
        known=known_of_rated if (known_of_rated >= 0).any() else None,
        ordered=is_ordered,
        anonymous=True,
    )
    counts = {"ratings": len(label), "items": len(sizes), "labels": len(classes.values)}
    note_reading(reading, tallies.table, tallies.roles, **counts)
    return RatingTable(tallies.items, is_rated, classes.known, ratings, tallies.carried)


def _classes_of_tallies(tallies: Tallies, is_ordered: bool, reading: Reading) -> _Classes:
    """Make a class of each heading, even one with no votes, and of any further known label."""
    headings = tallies.headings
    warn_of_missing_values(headings, tallies.name)
    reading.check_limit("labels", len(headings), f"Labels in {tallies.name}")
    spellings = _Spellings(list(headings), list(headings), [1] * len(headings))
    classes = _group_spellings(spellings, tallies, reading)
    if not is_ordered:
        return classes

    grades = reading.flags.grades
    in_column_order = dict.fromkeys(classes.of_spelling[: len(headings)].tolist())
    column_labels = [classes.values[index] for index in in_column_order]
    if grades is None and not have_order(column_labels):
        grades = column_labels
    return _as_grades(classes, grades, tallies.name)


def _sorted_ratings(
    answers: Answers, spelling_of_answer: np.ndarray, classes: _Classes
) -> tuple[np.ndarray, np.ndarray]:
    """Return each rating's rater and class, sorted by item, then by rater, then by class.

    This order does not depend on that of the table's rows. The three indices are packed into one
    integer, so that a single sort is enough.
    """
    n_classes = len(classes.values)
    keys_per_item = len(answers.raters) * n_classes
    keys = np.sort(
        answers.item * keys_per_item
        + answers.rater * n_classes
        + classes.of_spelling[spelling_of_answer]
    )
    rater, label = np.divmod((keys % keys_per_item).astype(np.uint32), n_classes)
    return rater.astype(np.int32), label.astype(np.int32)


def _find_classes(answers: Answers, spelling_of_answer: np.ndarray, reading: Reading) -> _Classes:
    """Group the spellings of the raters' labels, and of any known labels, into classes."""
    column = answers.rows.label
    uses = np.bincount(spelling_of_answer, minlength=len(column.texts))
    _check_are_classes([column.texts[index] for index in np.flatnonzero(uses)], answers, reading)

    spellings = _Spellings(list(column.texts), column.values.tolist(), uses.tolist())
    return _group_spellings(spellings, answers, reading)


def _group_spellings(
    spellings: _Spellings, answers: Answers | Tallies, reading: Reading
) -> _Classes:
    """Add the spellings of any known labels to those of the answers, and group them as classes."""
    if reading.flags.known is None:
        known_spelling = np.full(len(answers.order), -1)
    else:
        known_spelling = _read_known_spellings(answers, spellings, reading)

    class_of_spelling, naming_spellings = group_classes(
        spellings.texts, np.array(spellings.uses, float), answers.name
    )
    return _Classes(
        values=[spellings.values[index] for index in naming_spellings],
        of_spelling=class_of_spelling,
        known=_renumbered(known_spelling, class_of_spelling),
    )


def _check_are_classes(texts: list[str], answers: Answers, reading: Reading) -> None:
    """Refuse too many different labels, and warn of labels that do not look like classes."""
    warn_of_missing_values(texts, answers.name)
    is_type_stated = reading.flags.answers or reading.flags.grades is not None
    advice = None if is_type_stated else advice_on_labels(texts)
    hint = advice or "Is that column free text? Choose another with --columns label=NAME."
    reading.check_limit("labels", len(texts), f"Labels in {answers.name}", hint)
    if advice:
        warn(f"{answers.name}: {advice} If they are classes, add --answers classes.")


def _read_known_spellings(
    answers: Answers | Tallies, spellings: _Spellings, reading: Reading
) -> np.ndarray:
    """Read --known, and return the index of a spelling of each item's true class, or -1.

    A true label that no rater used is added to `spellings`, with a warning.
    """
    known = read_item_labels(reading.flags.known, "known", reading)
    places = answers.places_of(known.items, known.name)
    is_usable = (places >= 0) & ~known.labels.rows_with([""])
    if not is_usable.any():
        raise InputError(
            f"{known.name} gives a label for none of the items in {answers.name}. Check the ids."
        )
    known_codes = known.labels.codes[is_usable]
    known_values = known.labels.values.tolist()

    spelling_of_key = {
        class_key(text): index
        for index, text in enumerate(spellings.texts)
        if spellings.uses[index]
    }
    spelling_of_code = np.zeros(len(known.labels.texts), int)
    for code in np.unique(known_codes).tolist():
        text = known.labels.texts[code]
        key = class_key(text)
        if key not in spelling_of_key:
            warn(f"{known.name}: no rater used the label '{text}'.")
            spelling_of_key[key] = spellings.add(text, known_values[code])
        spelling_of_code[code] = spelling_of_key[key]

    known_spelling = np.full(len(answers.order), -1)
    known_spelling[places[is_usable]] = spelling_of_code[known_codes]
    return known_spelling


def _as_grades(classes: _Classes, stated_grades: Any, table_name: str) -> _Classes:
    """Return the classes in the order of their scale, which --grades may state."""
    grade_of_class, scale = order_grades(classes.values, stated_grades, table_name)
    return _Classes(
        values=scale,
        of_spelling=_renumbered(classes.of_spelling, grade_of_class),
        known=_renumbered(classes.known, grade_of_class),
    )


def _renumbered(indices: np.ndarray, new_numbers: np.ndarray) -> np.ndarray:
    """Return `new_numbers[indices]`, except that an index of -1 stays -1."""
    return np.where(indices >= 0, new_numbers[indices], -1)
