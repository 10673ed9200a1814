"""Lining up two tables of items and labels."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fusion.core.errors import InputError
from fusion.core.notices import muted, warn
from fusion.core.text import counted
from fusion.files.reading import Reading, refuse_other_roles
from fusion.formats.tables.classes import class_key, group_classes
from fusion.kinds.ratings.answers import read_item_labels
from fusion.kinds.ratings.grades import amounts_of
from fusion.kinds.ratings.score import TablePair, warn_if_no_shared_label


def table_pair(result: Any, truth: Any, reading: Reading, record: dict[str, Any]) -> TablePair:
    """The items that have a true label. Any that the result lacks count as wrong.

    `record` is what the result's sidecar says.
    """
    refuse_other_roles(reading, ("item", "label"), "a table of labels")
    result_name, items, ours = read_item_labels(result, "result", reading)
    truth_name, true_items, true = read_item_labels(truth, "truth", reading)
    scored = ~true.rows_with([""])
    rows = pd.Index(items, dtype=object).get_indexer(true_items)[scored]
    if not (rows >= 0).any():
        raise InputError(f"{result_name} has none of the items that {truth_name} labels.")
    texts = [*true.texts, *ours.texts]
    # The truth's spelling names a class, and a blank is no class.
    uses = np.repeat([2, 1], [len(true.texts), len(ours.texts)])
    uses[[not class_key(text) for text in texts]] = 0
    with muted():
        classes, names = group_classes(texts, uses, truth_name)
    labels = np.where(rows >= 0, classes[len(true.texts) + ours.codes[rows]], -1)
    if lacking := np.count_nonzero(labels < 0):
        warn(f"{result_name} has no label for {counted(lacking, 'item')}; each counts as wrong.")
    named = {number: texts[index] for number, index in enumerate(names)}
    grades = reading.flags.grades or record.get("flags", {}).get("grades")
    pair = TablePair(
        labels,
        classes[true.codes[scored]],
        names=named,
        unlabelled=-1,
        scale=partial(amounts_of, stated=grades, name=f"{truth_name} or the result"),
        are_grades=bool(grades) or (reading.flags.answers or record.get("answers")) == "ordinal",
    )
    warn_if_no_shared_label(pair, "Check that they are spelt alike.")
    return pair
