"""Which spellings in a table are one class, and the order of ids and classes."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fusion.core.notices import warn
from fusion.core.text import listed, natural_key

_DECIMAL = re.compile(r"[+-]?[0-9]+([.,][0-9]+)?")


def class_key(text: str) -> str:
    """The same for `Cat` and `cat.`, or `1` and `1.0`. Codes such as 1.1 and 1.10 stay apart."""
    text = unicodedata.normalize("NFKC", text) if re.search("[\uff01-\uff5e]", text) else text
    if _DECIMAL.fullmatch(text):
        return re.sub(r"\.0+$", "", text.replace(",", "."))
    return re.sub(r"(?<=\w\w)\.$", "", " ".join(text.casefold().split()))


def group_classes(
    texts: Sequence[str], uses: np.ndarray, table: str
) -> tuple[np.ndarray, list[int]]:
    """Each text's class (-1 if it is unused), and the text that names each class: its commonest."""
    groups = defaultdict(list)
    for index in np.flatnonzero(uses).tolist():
        groups[class_key(texts[index])].append(index)
    is_numeric = all(map(_DECIMAL.fullmatch, groups))
    keys = sorted(groups, key=lambda k: (float(k) if is_numeric else 0, natural_key(k)))
    classes, names, merged = np.full(len(texts), -1, np.int32), [], []
    for number, key in enumerate(keys):
        members = sorted(groups[key], key=lambda i: (-uses[i], len(texts[i]), texts[i]))
        classes[members] = number
        names.append(members[0])
        if members[1:]:
            merged.append(" = ".join(f"'{texts[index]}'" for index in members))
    if merged:
        warn(f"{table}: read these spellings as one class each: {listed(merged)}.")
    return classes, names


def id_order(texts: Sequence[str]) -> np.ndarray:
    """An order that ignores the rows': by text, but with a closing number by its size."""
    if all(map(str.isdecimal, texts)) and max(map(len, texts), default=0) < 18:
        lengths = np.fromiter(map(len, texts), np.int64, len(texts))
        if "".join(texts).isascii():
            return np.lexsort((lengths, np.fromiter(map(int, texts), np.int64, len(texts))))
    order = sorted(range(len(texts)), key=texts.__getitem__)
    order.sort(key=list(map(len, texts)).__getitem__)
    order.sort(key=[text.rstrip("0123456789") for text in texts].__getitem__)
    return np.array(order, np.intp)
