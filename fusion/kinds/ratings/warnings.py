"""Signs that a table's labels are not plain classes, and what to tell the user then."""

from collections.abc import Sequence

import numpy as np

from fusion.core.notices import warn
from fusion.formats.tables.decimals import number_in

#: How programs write a missing value, in lower case.
_MISSING_SPELLINGS = {"na", "n/a", "#n/a", "nan", "null"}
#: Classes are often coded by a few numbers, so this many different ones raise no doubt.
_FEW_CODES = 4
#: More whole numbers than that are still taken as codes, if their range is less than this.
_CODE_RANGE = 10
#: A message quotes at most this many characters of a label.
_LONGEST_QUOTE = 40


def warn_of_missing_values(texts: Sequence[str], table_name: str) -> None:
    """Warn if a label, such as "NA", probably means that there is no label."""
    suspects = [text for text in texts if text.casefold() in _MISSING_SPELLINGS]
    if suspects:
        text = min(suspects)
        warn(
            f"{table_name}: '{text}' is read as a label. If it means no answer, add "
            f"--unlabelled {text}."
        )


def advice_on_labels(texts: Sequence[str]) -> str | None:
    """Say whether the labels look like JSON, lists or numbers, and which flag would suit them.

    Returns:
        The advice, or None if the labels look like classes.
    """
    for text in texts:
        if text.startswith(("{", "[{")) and text.endswith(("}", "}]")):
            return (
                f"The labels look like JSON, as in {text[:_LONGEST_QUOTE]}, and each text is read "
                "as a class. Choose another column with --columns label=NAME, or export the "
                "answers as plain text."
            )
    for text in texts:
        if "|" in text or (text.startswith("[") and text.endswith("]")):
            return (
                f"The labels look like lists, as in {text[:_LONGEST_QUOTE]}, and each list is read "
                "as one class. For sets of labels, add --answers sets."
            )
    if _look_like_amounts(texts):
        return (
            "The labels look like numbers, and are read as classes with no order. For amounts add "
            "--answers numbers, and for grades --answers ordinal."
        )
    return None


def _look_like_amounts(texts: Sequence[str]) -> bool:
    """Tell whether the labels are all numbers, and unlike the codes that classes are given."""
    parsed = [number_in(text) for text in texts if text.casefold() not in _MISSING_SPELLINGS]
    if None in parsed or len(parsed) <= _FEW_CODES:
        return False
    numbers = np.array(parsed, float)
    has_fractions = np.any(numbers % 1)
    # A stray code such as 99, for "cannot tell", does not make a scale of the rest.
    all_but_largest = np.sort(numbers)[:-1]
    return bool(has_fractions or np.ptp(all_but_largest) >= _CODE_RANGE)
