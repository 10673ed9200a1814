"""Reading long and wide tables of ratings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fusion.core.errors import InputError, OptionError
from fusion.core.notices import warn
from fusion.core.ratings import Ratings
from fusion.core.text import as_text, counted, listed
from fusion.files.reading import Reading
from fusion.formats.tables.classes import class_key, group_classes, id_order
from fusion.formats.tables.exports import golden_answers
from fusion.formats.tables.roles import column_number, has_roles
from fusion.formats.tables.table import Column, Table, read_table
from fusion.kinds.ratings.observation import RatingTable

_SPELT_MISSING = {"na", "n/a", "#n/a", "nan", "null"}


@dataclass(frozen=True, eq=False)
class _Rows:
    """Three columns with a row for each rating, and how often each item occurs."""

    item: Column
    rater: Column
    label: Column
    counts: np.ndarray | None = None


def read_ratings(table: Table, reading: Reading) -> RatingTable:
    flags = reading.flags
    if flags.ignore and not flags.wide:
        raise OptionError("--ignore does not apply to this table of ratings. It needs --wide.")
    rows = _from_wide(table, reading) if flags.wide else _from_long(table, reading)
    order = id_order(rows.item.texts)
    item = _inverse(order)[rows.item.codes]
    given = ~rows.label.rows_with(_unlabelled_texts(rows.label, table.name, reading))
    if not given.any():
        raise InputError(f"{table.name} holds no labels. Check the label column and --unlabelled.")
    if not flags.wide and not given.all():
        warn(f"{table.name}: skipped {counted(np.sum(~given), 'row')} with no label.")

    active = np.flatnonzero(np.bincount(rows.rater.codes[given], minlength=len(rows.rater.texts)))
    if len(active) < len(rows.rater.texts):
        idle = sorted(np.delete(np.array(rows.rater.texts, object), active))
        warn(f"{table.name}: left out raters who gave no label: {listed(idle)}.")
    active = active[id_order([rows.rater.texts[index] for index in active])]
    reading.check_limit("raters", len(active), f"Raters in {table.name}")
    rater = _inverse(active, len(rows.rater.texts))[rows.rater.codes[given]]
    item, spelling = item[given], rows.label.codes[given]
    listed_ratings = len(item)
    if flags.repeats in ("first", "last"):
        kept = ~pd.Series(item * len(active) + rater).duplicated(keep=flags.repeats).to_numpy()
        item, rater, spelling = item[kept], rater[kept], spelling[kept]

    classes, values, known = _classes(rows, spelling, table.name, reading)
    label, known = classes[spelling], known[order]
    # One sorted key puts ratings in an order that does not depend on the rows'.
    key = np.sort((item * len(active) + rater) * len(values) + label)
    who, said = np.divmod((key % (len(active) * len(values))).astype(np.uint32), len(values))
    sizes = np.bincount(item, minlength=len(order))
    rated = sizes > 0
    if lacking := np.count_nonzero(~rated & (known < 0)):
        warn(f"{table.name}: nobody labelled {counted(lacking, 'item')}, listed with no label.")
    ratings = Ratings(
        raters=tuple(rows.rater.texts[index] for index in active),
        classes=tuple(values),
        starts=np.append(0, np.cumsum(sizes[rated])),
        rater=who.astype(np.int32),
        label=said.astype(np.int32),
        counts=np.ones(rated.sum(), np.int64) if rows.counts is None else rows.counts[order][rated],
        known=known[rated] if (known[rated] >= 0).any() else None,
    )
    if repeats := listed_ratings - len(item) + ratings.repeats:
        _report_repeats(repeats, table.name, flags.repeats)
    return RatingTable(rows.item.values[order], rated, known, ratings)


def _inverse(order: np.ndarray, size: int | None = None) -> np.ndarray:
    places = np.full(size or len(order), -1)
    places[order] = np.arange(len(order))
    return places


def _unlabelled_texts(label: Column, name: str, reading: Reading) -> set[str]:
    marker = class_key(as_text(reading.flags.unlabelled).strip())
    blank = {text for text in label.texts if class_key(text) in ("", marker)}
    if odd := sorted(t for t in label.texts if t.casefold() in _SPELT_MISSING and t not in blank):
        warn(f"{name}: '{odd[0]}' is read as a label. If it means none, add --unlabelled {odd[0]}.")
    return blank


def _report_repeats(repeats: int, name: str, choice: str | None) -> None:
    found = f"{name} has {counted(repeats, 'repeated rating')} of an item by the same rater"
    if choice in ("first", "last"):
        warn(f"{found}. Kept the {choice} of each.")
    else:
        warn(
            f"{found}. Under auto they are one voice, and for most named methods "
            "each counts. --repeats first or --repeats last keeps one."
        )


def _classes(
    rows: _Rows, spelling: np.ndarray, name: str, reading: Reading
) -> tuple[np.ndarray, list[Any], np.ndarray]:
    """The class of each label text, the classes' values, and the known class of each item."""
    texts, values = list(rows.label.texts), rows.label.values.tolist()
    uses = np.bincount(spelling, minlength=len(texts)).astype(float)
    hint = "Is that column free text? Choose another with --columns label=NAME."
    reading.check_limit("labels", int(np.count_nonzero(uses)), f"Labels in {name}", hint)
    known = np.full(len(rows.item.texts), -1, np.int32)
    if reading.flags.known is None:
        classes, names = group_classes(texts, uses, name)
        return classes, [values[index] for index in names], known

    table, items, truths = read_item_labels(reading.flags.known, "known", reading)
    places = pd.Index(rows.item.texts, dtype=object).get_indexer(items)
    found = (places >= 0) & ~truths.rows_with([""])
    if not found.any():
        raise InputError(f"{table} gives a label for none of the items in {name}. Check the ids.")
    if strangers := [items[row] for row in np.flatnonzero(places < 0)]:
        warn(f"{table}: skipped items that are not in {name}: {listed(strangers)}.")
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


def read_item_labels(source: Any, what: str, reading: Reading) -> tuple[str, list[str], Column]:
    """An `item,label` table, or a mapping, with one row an item: its name, items and labels."""
    if isinstance(source, Mapping):
        source = pd.Series(source, dtype=object)
    table = read_table(source, reading, f"The {what} table")
    table, stated = golden_answers(table, table.stated(reading))
    roles = table.roles(["label", "item"], [], stated)
    item, label = table.ids(roles["item"]), table.column(roles["label"])
    marker = class_key(as_text(reading.flags.unlabelled).strip())
    keys = [class_key(text) for text in label.texts]
    label = replace(
        label, texts=["" if k == marker else t for k, t in zip(keys, label.texts, strict=True)]
    )
    first = np.unique(item.codes, return_index=True)[1]
    classes = np.array(keys, object)[label.codes]
    if (clash := classes != classes[first][item.codes]).any():
        raise table.error(clash, roles["label"], "an earlier row gives this item another label")
    return table.name, item.texts, replace(label, codes=label.codes[first])


def _from_long(table: Table, reading: Reading) -> _Rows:
    roles = table.roles(["rater", "label", "item"], [], reading.flags.columns)
    reading._allow_roles(roles, "a long table of ratings")
    if has_roles([n for i, n in enumerate(table.header) if i not in roles.values()], ["count"], {}):
        warn(f"{table.name}: each row is one rating. A count column is read only with --wide.")
    return _Rows(table.ids(roles["item"]), table.ids(roles["rater"]), table.column(roles["label"]))


def _from_wide(table: Table, reading: Reading) -> _Rows:
    if has_roles(table.header, ["item", "rater", "label"], {}):
        raise InputError(f"{table.name} has item, rater and label columns. Leave out --wide.")
    roles = table.roles([], ["item", "count"], reading.flags.columns)
    reading._allow_roles(["item", "count"], "a wide table")
    ignored = [column_number(table.header, name, table.name) for name in reading.flags.ignore or ()]
    raters = [i for i in range(len(table.header)) if i not in (*roles.values(), *ignored)]
    if raters and "item" not in roles and _looks_like_ids(table, raters):
        roles["item"] = raters.pop(0)
        warn(f"{table.name}: took the first column, '{table.header[roles['item']]}', as the items.")
    raters = [i for i in raters if table.header[i]]  # a data frame's saved index has no name
    names = [table.header[number] for number in raters]
    if not names:
        raise InputError(f"{table.name} has no column of labels.")

    if "item" in roles:
        item = table.ids(roles["item"])
    else:
        numbers = np.arange(len(table))
        item = Column(
            numbers, [str(n + 1) for n in numbers], (numbers + 1).astype(str).astype(object)
        )
    counts = _counts(table, roles["count"], item) if "count" in roles else None
    label = table.stacked(raters)
    _warn_of_odd_columns(table.name, names, label)
    who, distinct = pd.factorize(np.array(names, object))
    rater = Column(np.repeat(who, len(table)), distinct.tolist(), distinct)
    return _Rows(replace(item, codes=np.tile(item.codes, len(raters))), rater, label, counts)


def _looks_like_ids(table: Table, columns: list[int]) -> bool:
    """A first column with a different value in each row, mostly not ones that others use."""
    first = table.column(columns[0]).texts
    if len(first) < len(table) or "" in first or len(columns) < 2:
        return False
    others = {text for number in columns[1:] for text in table.column(number).texts}
    return not table.header[columns[0]] or len(set(first) - others) > len(first) / 2


def _counts(table: Table, number: int, item: Column) -> np.ndarray:
    counts = table.numbers(number)
    if (bad := ~((counts >= 0) & (counts < 2**53) & (counts == np.round(counts)))).any():
        raise table.error(bad, number, "a count must be a whole number from 0")
    if len(item.texts) < len(table):
        raise InputError(f"{table.name} has counts, so it must list each item once.")
    warn(
        f"{table.name}: each row stands for as many items as column '{table.header[number]}' says."
    )
    return counts.astype(np.int64)[_inverse(item.codes)]


def _warn_of_odd_columns(name: str, raters: list[str], label: Column) -> None:
    keys = [class_key(text) for text in label.texts]
    used = [
        {keys[code] for code in np.unique(c)} - {""} for c in label.codes.reshape(len(raters), -1)
    ]
    users = pd.Series([key for keys in used for key in keys], dtype=object).value_counts().to_dict()
    odd = [
        r for r, keys in zip(raters, used, strict=True) if keys and all(users[k] == 1 for k in keys)
    ]
    if odd and len(odd) < len(raters):
        warn(
            f"{name}: the columns {listed(odd)} share no label with the others. If they are not "
            "raters, add --ignore COLUMN."
        )
