"""Equality of whatever plugins take and return, for the checks of `fusion.testing`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np


def same(one: Any, other: Any) -> bool:
    """Equality, through dataclasses, containers, arrays, frames and images."""
    if dataclasses.is_dataclass(one):
        return all(
            same(getattr(one, f.name), getattr(other, f.name))
            for f in dataclasses.fields(one)
            if f.compare or not f.name.startswith("_")  # not what it has merely noted
        )
    if isinstance(one, Mapping):
        return one.keys() == other.keys() and all(same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(same, one, other))
    if hasattr(one, "toarray"):
        return same(one.toarray(), other.toarray())
    if isinstance(one, np.ndarray | float):
        return np.array_equal(one, other, equal_nan=np.asarray(one).dtype.kind == "f")
    if hasattr(one, "equals"):
        return bool(one.equals(other))
    if hasattr(one, "dataobj"):
        return same(
            [np.asarray(one.dataobj), one.affine], [np.asarray(other.dataobj), other.affine]
        )
    if callable(one):
        return True
    return same(vars(one), vars(other)) if hasattr(one, "__dict__") else bool(one == other)
