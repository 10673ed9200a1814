"""Wide tables: a column for each rater, or as survey forms save them, a row for each."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import listed
from fusion.files.reading import Reading, refuse_other_roles
from fusion.formats.tables.classes import class_key
from fusion.formats.tables.decimals import number_in, parse_number
from fusion.formats.tables.roles import column_number, columns_like, has_roles, plain_name
from fusion.formats.tables.table import Column, Table
from fusion.kinds.ratings import sheet_extras
from fusion.kinds.ratings.rows import Rows

# What Google's and Microsoft's forms add to the answers, and how forms ask who is answering.
_FORMS_OWN = re.compile(r"timestamp|(start|completion|lastmodified)time")
_RESPONDENT = re.compile(r"(your|rater|reader)s?(full)?(name|initials|id)|respondent(id)?")
_ON_A_FORM = re.compile(r"(full|user)?name|initials|email(address)?")


def wide_rows(table: Table, reading: Reading) -> Rows:
    stated = reading.flags.columns or {}
    if has_roles(table.header, ["item", "rater", "label"], {}) and "rater" not in stated:
        raise InputError(f"{table.name} has item, rater and label columns. Leave out --wide.")
    ignored = [column_number(table.header, name, table.name) for name in reading.flags.ignore or ()]
    free = [i for i in range(len(table.header)) if i not in ignored]
    if "rater" in stated:
        refuse_other_roles(reading, ["rater"], "a table with a row for each rater")
        return _by_rater(table, table.roles(["rater"], [], stated)["rater"], free)
    if not stated and (respondent := _respondent(table, free)) is not None:
        warn(
            f"{table.name}: took each row as a rater, named in '{table.header[respondent]}', and "
            "each column as an item. If the rows are the items, add --columns item=NAME."
        )
        return _by_rater(table, respondent, free)
    return _by_item(table, reading, free)


def _respondent(table: Table, free: list[int]) -> int | None:
    """The column that says who filled in each row, if there plainly is one."""
    names = [plain_name(name) for name in table.header]
    is_form = any(map(_FORMS_OWN.fullmatch, names))
    items = columns_like(table.header, "item")
    asking = [i for i in free if _RESPONDENT.fullmatch(names[i])]
    if is_form:
        asking += sorted(
            (i for i in free if _ON_A_FORM.fullmatch(names[i])), key=lambda i: "mail" in names[i]
        )
        items = {i: s for i, s in items.items() if names[i] != "id"}  # a form numbers its answers
    # Only if it is the one such column: `reader` and `expert` side by side are two raters.
    if len(like := columns_like(table.header, "rater").keys() & free) == 1:
        asking += like
    answers = [i for i in free if i not in asking]
    labels = {text for number in answers for text in table.column(number).texts}
    for number in asking if answers and not items else ():
        # Someone may have answered twice, so the names need not all differ.
        who = set(table.column(number).texts) - {"", "anonymous"}
        if len(who - labels) > len(who) / 2 and not _are_measures(table, number):
            return number
    return None


def _by_rater(table: Table, who: int, free: list[int]) -> Rows:
    items = [i for i in free if i != who and table.header[i]]
    names = {i: plain_name(table.header[i]) for i in items}
    patterns = (_FORMS_OWN, _RESPONDENT, _ON_A_FORM)
    if own := [
        i for i in items if names[i] == "id" or any(p.fullmatch(names[i]) for p in patterns)
    ]:
        warn(f"{table.name}: left out the form's own {listed(table.header[i] for i in own)}.")
    items = [i for i in items if i not in own]
    if not items:
        raise InputError(f"{table.name} has no column of labels.")
    rater = table.ids(who)
    rater = replace(rater, codes=np.tile(rater.codes, len(items)))
    return Rows(table, items, _headings(table, items), rater, {"rater": who, "items": items})


def _by_item(table: Table, reading: Reading, free: list[int]) -> Rows:
    roles = table.roles([], ["item", "count"], reading.flags.columns)
    refuse_other_roles(reading, ["item", "count"], "a wide table")
    raters = [i for i in free if i not in roles.values() and table.header[i] not in table.carried]
    table = sheet_extras.without_totals(
        table, roles.get("item", raters[0] if raters else 0), raters
    )
    numbering = [i for i in raters if sheet_extras.numbers_the_rows(table, i)]
    others = [i for i in raters if i not in numbering]
    may_be_ids = others and not (
        reading.flags.answers == "numbers" and _are_measures(table, others[0])
    )
    if "item" not in roles and may_be_ids and _looks_like_ids(table, others):
        roles["item"] = others[0]
    elif "item" not in roles and numbering:
        roles["item"] = numbering[0]
    if roles.get("item") in raters:
        raters.remove(roles["item"])
        first = "the first column" if roles["item"] == free[0] else "the column"
        name = table.header[roles["item"]]
        warn(
            f"{table.name}: took {first}, '{name}', as the items. If each row is a rater, add "
            f"--columns 'rater={name}'."
        )
    # A data frame's saved index has no name.
    raters = sheet_extras.only_raters(table, [i for i in raters if table.header[i]])
    if not raters:
        raise InputError(f"{table.name} has no column of labels.")

    if "item" in roles:
        item = table.ids(roles["item"])
    else:
        numbers = np.arange(len(table))
        texts = [str(n + 1) for n in numbers]
        item = Column(numbers, texts, np.array(texts, object))
    counts = _counts(table, roles["count"], item) if "count" in roles else None
    item = replace(item, codes=np.tile(item.codes, len(raters)))
    return Rows(table, raters, item, _headings(table, raters), {**roles, "raters": raters}, counts)


def _headings(table: Table, columns: list[int]) -> Column:
    codes, distinct = pd.factorize(np.array([table.header[i] for i in columns], object))
    return Column(np.repeat(codes, len(table)), distinct.tolist(), distinct)


def _looks_like_ids(table: Table, columns: list[int]) -> bool:
    """A first column with a different value in each row, mostly not ones that others use."""
    first = table.column(columns[0]).texts
    if len(first) < len(table) or "" in first or len(columns) < 2:
        return False
    others = {text for number in columns[1:] for text in table.column(number).texts}
    return not table.header[columns[0]] or len(set(first) - others) > len(first) / 2


def _are_measures(table: Table, number: int) -> bool:
    """Like ids, a rater's measurements all differ. But ids that are numbers rise, and are whole."""
    cells = table.column(number).cells()
    if all(map(str.isdecimal, cells)):
        return [*map(int, cells)] != sorted(map(int, cells))
    return all(parse_number(c, ".") is not None or parse_number(c, ",") is not None for c in cells)


def _counts(table: Table, number: int, item: Column) -> np.ndarray:
    counts = table.numbers(number)
    if (bad := ~((counts >= 0) & (counts < 2**53) & (counts == np.round(counts)))).any():
        raise table.error(bad, number, "a count must be a whole number from 0")
    if len(item.texts) < len(table):
        raise InputError(f"{table.name} has counts, so it must list each item once.")
    warn(
        f"{table.name}: each row stands for as many items as column '{table.header[number]}' says."
    )
    return counts.astype(np.int64)[np.argsort(item.codes)]


def warn_of_odd_columns(rows: Rows) -> None:
    """Of those that share no label with any other: comments, dates, and the like."""
    keys = [class_key(text) for text in rows.label.texts]
    columns = rows.label.codes.reshape(len(rows.answers), -1)
    used = [{keys[code] for code in np.unique(codes)} - {""} for codes in columns]
    users = pd.Series([key for keys in used for key in keys], dtype=object).value_counts().to_dict()
    if "items" in rows.roles:  # an item may well be the only one of its class or grade
        used = [own if len(own) > 1 and None in map(number_in, own) else set() for own in used]
    odd = [
        rows.table.header[number]
        for number, keys in zip(rows.answers, used, strict=True)
        if keys and all(users[key] == 1 for key in keys)
    ]
    if odd and len(odd) < len(used):
        warn(
            f"{rows.table.name}: the columns {listed(odd)} share no label with the others. If they "
            f"are not {'items' if 'items' in rows.roles else 'raters'}, add --ignore COLUMN."
        )
