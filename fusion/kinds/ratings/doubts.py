"""Signs that a table's labels are not plain classes."""

from collections.abc import Sequence

import numpy as np

from fusion.core.notices import warn
from fusion.formats.tables.decimals import number_in
from fusion.kinds.ratings.answers import SPELT_MISSING

# Classes are often coded by a few whole numbers, so only more or wider-spread ones are doubted.
_FEW_CODES, _WIDEST_CODES = 4, 10


def warn_of_missing(texts: Sequence[str], name: str) -> None:
    if odd := sorted(text for text in texts if text.casefold() in SPELT_MISSING):
        warn(f"{name}: '{odd[0]}' is read as a label. If it means none, add --unlabelled {odd[0]}.")


def advice_on(texts: Sequence[str]) -> str | None:
    """What these labels look like, and the flag that reads them so."""
    for text in texts:
        if text.startswith(("{", "[{")) and text.endswith(("}", "}]")):
            return (
                f"The labels look like JSON, as in {text[:40]}, and each text is read as a class. "
                "Choose another column with --columns label=NAME, or export the answers plain."
            )
    for text in texts:
        if "|" in text or (text.startswith("[") and text.endswith("]")):
            return (
                f"The labels look like lists, as in {text[:40]}, and each list is read as one "
                "class. For sets of labels, add --answers sets."
            )
    read = [number_in(text) for text in texts if text.casefold() not in SPELT_MISSING]
    if None in read or len(read) <= _FEW_CODES:
        return None
    numbers = np.array(read, float)
    # A stray code such as 99, for "cannot tell", does not make a scale of the rest.
    if np.any(numbers % 1) or np.ptp(np.sort(numbers)[:-1]) >= _WIDEST_CODES:
        return (
            "The labels look like numbers, and are read as classes with no order. For amounts add "
            "--answers numbers, and for grades --answers ordinal."
        )
    return None
