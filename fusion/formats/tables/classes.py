"""Deciding which spellings in a table are one class, and putting ids and classes in order."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from fusion.core.notices import warn
from fusion.core.text import listed, natural_key

_DECIMAL = re.compile(r"[+-]?[0-9]+([.,][0-9]+)?")
# The full-width forms of ASCII characters, which East Asian keyboards type.
_FULL_WIDTH = re.compile("[\uff01-\uff5e]")
# An id of up to this many digits is sure to fit in a 64-bit integer.
_MOST_DIGITS = 17


def class_key(text: str) -> str:
    """Return a key that is equal for all spellings of one class.

    It is the same for `Cat` and `cat.`, and for `1` and `1.0`. Codes such as 1.1 and 1.10 differ.
    """
    if _FULL_WIDTH.search(text):
        text = unicodedata.normalize("NFKC", text)
    if _DECIMAL.fullmatch(text):
        return re.sub(r"\.0+$", "", text.replace(",", "."))
    words = " ".join(text.casefold().split())
    # A closing full stop is dropped, except after a single letter or digit.
    return re.sub(r"(?<=\w\w)\.$", "", words)


def group_classes(
    texts: Sequence[str], uses: np.ndarray, table: str
) -> tuple[np.ndarray, list[int]]:
    """Group spellings into classes, and warn of any that were merged.

    Args:
        texts: The distinct spellings.
        uses: (texts,) How often each one is used.
        table: What the warning calls the table.

    Returns:
        The (texts,) class of each spelling, or -1 for one that is unused. And for each class, the
        index of the spelling that names it, which is its commonest.
    """
    spellings_by_key = defaultdict(list)
    for index in np.flatnonzero(uses).tolist():
        spellings_by_key[class_key(texts[index])].append(index)

    def commonest_then_shortest(index: int) -> tuple[int, int, str]:
        return -uses[index], len(texts[index]), texts[index]

    classes = np.full(len(texts), -1, np.int32)
    naming_spellings = []
    merges = []
    for number, key in enumerate(_in_class_order(spellings_by_key)):
        spellings = sorted(spellings_by_key[key], key=commonest_then_shortest)
        classes[spellings] = number
        naming_spellings.append(spellings[0])
        if len(spellings) > 1:
            merges.append(" = ".join(f"'{texts[index]}'" for index in spellings))
    if merges:
        warn(f"{table}: read these spellings as one class each: {listed(merges)}.")
    return classes, naming_spellings


def _in_class_order(keys: Collection[str]) -> list[str]:
    """Sort classes' keys by value if all are numbers, and otherwise as names."""
    if all(_DECIMAL.fullmatch(key) for key in keys):
        return sorted(keys, key=lambda key: (float(key), natural_key(key)))
    return sorted(keys, key=natural_key)


def id_order(texts: Sequence[str]) -> np.ndarray:
    """Return the indices that sort ids, so that results do not depend on the order of the rows.

    Ids are sorted as text, except that a closing number goes by its size: item2 before item10.
    There may be millions of them, which is why this does not use `natural_key`.
    """
    lengths = list(map(len, texts))
    are_integers = all(map(str.isdecimal, texts)) and "".join(texts).isascii()
    if are_integers and max(lengths, default=0) <= _MOST_DIGITS:
        values = np.fromiter(map(int, texts), np.int64, len(texts))
        # Length decides between equal values, such as 7 and 007.
        return np.lexsort((np.fromiter(lengths, np.int64, len(texts)), values))

    # These sorts are stable, so the last matters most: the stem, then the length, then the text.
    stems = [text.rstrip("0123456789") for text in texts]
    order = sorted(range(len(texts)), key=texts.__getitem__)
    order.sort(key=lengths.__getitem__)
    order.sort(key=stems.__getitem__)
    return np.array(order, np.intp)
