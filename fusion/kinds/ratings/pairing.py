"""Lining a table of fused labels up with a table of true ones."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fusion.core.errors import InputError
from fusion.core.notices import muted, warn
from fusion.core.text import counted
from fusion.files.reading import Reading, refuse_other_roles
from fusion.formats.tables.classes import class_key, group_classes
from fusion.kinds.ratings.answers import ItemLabels, read_item_labels
from fusion.kinds.ratings.grades import amounts_of, have_order
from fusion.kinds.ratings.score import TablePair, warn_if_no_shared_label

#: The class of an item that has no label. `group_classes` gives a blank the same number.
_NO_LABEL = -1


def table_pair(result: Any, truth: Any, reading: Reading, record: dict[str, Any]) -> TablePair:
    """Pair the labels of the items that have a true one. Any that the result lacks are wrong.

    Args:
        result: The result's table.
        truth: The truth, as the user gave it.
        reading: The user's flags.
        record: What the result's sidecar says, which tells whether the labels are grades.
    """
    refuse_other_roles(reading, ("item", "label"), "a table of labels")
    fused = read_item_labels(result, "result", reading)
    true = read_item_labels(truth, "truth", reading)

    is_scored = ~true.labels.rows_with([""])
    # Each scored item has its row in the result here, or -1 if the result lacks it.
    result_rows = pd.Index(fused.items, dtype=object).get_indexer(true.items)[is_scored]
    is_in_result = result_rows >= 0
    if not is_in_result.any():
        raise InputError(f"{fused.name} has none of the items that {true.name} labels.")

    class_of_text, class_names = _shared_classes(true, fused)
    class_of_true_text, class_of_fused_text = np.split(class_of_text, [len(true.labels.texts)])
    true_classes = class_of_true_text[true.labels.codes[is_scored]]
    fused_classes = class_of_fused_text[fused.labels.codes[result_rows]]
    fused_classes[~is_in_result] = _NO_LABEL
    lacking = np.count_nonzero(fused_classes == _NO_LABEL)
    if lacking:
        warn(f"{fused.name} has no label for {counted(lacking, 'item')}; each counts as wrong.")

    grades = reading.flags.grades or _recorded_grades(record)
    answers = reading.flags.answers or record.get("answers")
    pair = TablePair(
        fused_classes,
        true_classes,
        names=class_names,
        unlabelled=_NO_LABEL,
        scale=partial(amounts_of, stated=grades, table_name=f"{true.name} or the result"),
        are_grades=bool(grades) or answers == "ordinal",
    )
    warn_if_no_shared_label(pair, "Check that they are spelt alike.")
    return pair


def _recorded_grades(record: dict[str, Any]) -> Any:
    """Return the grades that --grades gave a result, or else the order of its tallies' columns."""
    flags = record.get("flags", {})
    if flags.get("grades"):
        return flags["grades"]
    are_tallied_grades = flags.get("tallies") and record.get("answers") == "ordinal"
    classes = record.get("classes", ())
    return classes if are_tallied_grades and not have_order(classes) else None


def _shared_classes(true: ItemLabels, fused: ItemLabels) -> tuple[np.ndarray, dict[int, str]]:
    """Number the classes of both tables together, so that "Cat" in one is "cat" in the other.

    Returns:
        The class of each of the truth's texts followed by each of the result's, and the name of
        each class.
    """
    texts = [*true.labels.texts, *fused.labels.texts]
    # A class is named by its most used spelling. These counts make that the truth's spelling, and
    # give a blank no class.
    uses = np.repeat([2, 1], [len(true.labels.texts), len(fused.labels.texts)])
    is_blank = [not class_key(text) for text in texts]
    uses[is_blank] = 0
    with muted():
        class_of_text, naming_texts = group_classes(texts, uses, true.name)
    return class_of_text, {number: texts[index] for number, index in enumerate(naming_texts)}
