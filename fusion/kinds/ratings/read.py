"""Reading tables of classes and of grades."""

from typing import Any

import numpy as np

from fusion.core.errors import InputError, OptionError
from fusion.core.notices import warn
from fusion.core.ratings import Ratings
from fusion.files.reading import Reading
from fusion.formats.tables.classes import class_key, group_classes
from fusion.formats.tables.table import Table
from fusion.kinds.ratings.answers import Answers, read_answers, read_item_labels, warn_of_unrated
from fusion.kinds.ratings.doubts import advice_on, warn_of_missing
from fusion.kinds.ratings.grades import graded
from fusion.kinds.ratings.observation import RatingTable
from fusion.kinds.ratings.wide import warn_of_odd_columns


def read_ratings(table: Table, reading: Reading) -> RatingTable:
    flags = reading.flags
    if flags.grades is not None and flags.answers not in (None, "ordinal"):
        raise OptionError("--grades is for --answers ordinal.")
    answers = read_answers(table, reading)
    if flags.wide:
        warn_of_odd_columns(answers.rows)
    is_ordered = flags.answers == "ordinal" or flags.grades is not None
    spelling = answers.rows.label.codes[answers.row]
    classes, values, known = _classes(answers, spelling, is_ordered, reading)
    if is_ordered:
        places, values = graded(values, flags.grades, answers.name)
        classes, known = (np.append(places, -1)[own] for own in (classes, known))

    # One sorted key puts ratings in an order that does not depend on the rows'.
    cells = len(answers.raters) * len(values)
    key = np.sort(answers.item * cells + answers.rater * len(values) + classes[spelling])
    who, said = np.divmod((key % cells).astype(np.uint32), len(values))
    sizes, counts = np.bincount(answers.item, minlength=len(known)), answers.rows.counts
    rated = sizes > 0
    warn_of_unrated(answers.name, ~rated & (known < 0))
    ratings = Ratings(
        raters=answers.raters,
        classes=tuple(values),
        starts=np.append(0, np.cumsum(sizes[rated])),
        rater=who.astype(np.int32),
        label=said.astype(np.int32),
        counts=np.ones(rated.sum(), np.int64) if counts is None else counts[answers.order][rated],
        known=known[rated].astype(np.int32) if (known[rated] >= 0).any() else None,
        ordered=is_ordered,
    )
    answers.account_for(reading, ratings.repeats, labels=len(values))
    return RatingTable(answers.items, rated, known, ratings, answers.carried)


def _classes(
    answers: Answers, spelling: np.ndarray, is_ordered: bool, reading: Reading
) -> tuple[np.ndarray, list[Any], np.ndarray]:
    """The class of each label text, the classes' values, and the known class of each item."""
    name, label = answers.name, answers.rows.label
    texts, values = list(label.texts), label.values.tolist()
    uses = np.bincount(spelling, minlength=len(texts)).astype(float)
    used = [texts[index] for index in np.flatnonzero(uses).tolist()]
    warn_of_missing(used, name)
    advice = None if reading.flags.answers or is_ordered else advice_on(used)
    hint = advice or "Is that column free text? Choose another with --columns label=NAME."
    reading.check_limit("labels", len(used), f"Labels in {name}", hint)
    if advice:
        warn(f"{name}: {advice} If they are classes, add --answers classes.")
    known = np.full(len(answers.order), -1, np.int32)
    if reading.flags.known is None:
        classes, names = group_classes(texts, uses, name)
        return classes, [values[index] for index in names], known

    table, items, truths = read_item_labels(reading.flags.known, "known", reading)
    places = answers.places_of(items, table)
    found = (places >= 0) & ~truths.rows_with([""])
    if not found.any():
        raise InputError(f"{table} gives a label for none of the items in {name}. Check the ids.")
    by_key = {class_key(texts[index]): index for index in np.flatnonzero(uses).tolist()}
    spelt = np.zeros(len(truths.texts), int)
    for code in np.unique(truths.codes[found]).tolist():
        if (key := class_key(truths.texts[code])) not in by_key:
            warn(f"{table}: no rater used the label '{truths.texts[code]}'.")
            by_key[key], uses = len(texts), np.append(uses, 1)
            texts.append(truths.texts[code])
            values.append(truths.values.tolist()[code])
        spelt[code] = by_key[key]
    classes, names = group_classes(texts, uses, name)
    known[places[found]] = classes[spelt[truths.codes[found]]]
    return classes, [values[index] for index in names], known
