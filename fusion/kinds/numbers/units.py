"""Noticing a rater who measures in other units than the rest."""

import numpy as np

from fusion.core.measurements import Measurements, group_medians

_LEAST_FACTOR = 2.0  # under that of pounds to kilograms
_STEADY = 0.15  # how far the logarithm of a rater's factor may stray, as a share of itself
_FEWEST = 3  # shared items


def in_other_units(given: Measurements) -> dict[str, float]:
    """By rater, the steady factor between their numbers and the others'."""
    values, sizes = given.values[:, 0], np.bincount(given.item)[given.item]
    middle = given.medians()[given.item, 0]
    others = np.where(sizes == 2, 2 * middle - values, middle)
    is_used = (sizes > 1) & (np.sign(values) * np.sign(others) > 0)
    rater, size = given.rater[is_used], len(given.raters)
    logs = np.log(np.abs(values[is_used])) - np.log(np.abs(others[is_used]))
    usual = group_medians(logs, rater, size)
    strays = group_medians(np.abs(logs - usual[rater]), rater, size)
    is_odd = (np.abs(usual) > np.log(_LEAST_FACTOR)) & (strays < _STEADY * np.abs(usual))
    odd = np.flatnonzero(is_odd & (np.bincount(rater, minlength=size) >= _FEWEST))
    # Of two raters, each is the other's inverse.
    return {given.raters[r]: float(np.exp(usual[r])) for r in odd[: 1 if size == 2 else 5]}
