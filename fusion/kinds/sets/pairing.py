"""Lining a table of fused sets up with a table of true ones."""

from typing import Any

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import counted
from fusion.files.reading import Reading
from fusion.formats.tables.classes import class_key
from fusion.kinds.sets.pair import SetPair
from fusion.kinds.sets.read import read_item_sets


def set_pair(result: Any, truth: Any, reading: Reading) -> SetPair:
    """Pair the sets of the items that have a true one. Any that the result lacks count as empty.

    Args:
        result: The result's table.
        truth: The truth, as the user gave it.
        reading: The user's flags.
    """
    result_name, fused_sets = read_item_sets(result, "result", reading)
    truth_name, true_sets = read_item_sets(truth, "truth", reading)
    if fused_sets.keys().isdisjoint(true_sets):
        raise InputError(f"{result_name} has none of the items that {truth_name} labels.")
    lacking = true_sets.keys() - fused_sets.keys()
    if lacking:
        warn(f"{result_name} lacks {counted(len(lacking), 'item')}; each counts as an empty set.")

    # Each label gets one spelling. The truth comes last, so that its spelling is the one kept.
    spelling_of_key = {}
    for labels in (*fused_sets.values(), *true_sets.values()):
        for label in labels:
            spelling_of_key[class_key(label)] = label

    def spelt_alike(labels: list[str]) -> frozenset[str]:
        return frozenset(spelling_of_key[class_key(label)] for label in labels)

    return SetPair(
        result=[spelt_alike(fused_sets.get(item, [])) for item in true_sets],
        truth=[spelt_alike(labels) for labels in true_sets.values()],
    )
