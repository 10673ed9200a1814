"""Compare whatever plugins take and return, for the checks of `fusion.testing`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np


def same(one: Any, other: Any) -> bool:
    """Tell whether two values are equal, looking inside dataclasses, arrays, frames and images.

    NaN equals NaN. Any two functions count as equal, since there is no way to compare them.
    """
    if dataclasses.is_dataclass(one):
        names = [field.name for field in dataclasses.fields(one) if not _is_cache(field)]
        return all(same(getattr(one, name), getattr(other, name)) for name in names)
    if isinstance(one, Mapping):
        return one.keys() == other.keys() and all(same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(same, one, other))
    if hasattr(one, "toarray"):  # a sparse array
        return same(one.toarray(), other.toarray())
    if isinstance(one, np.ndarray) and one.dtype.names:  # a record, such as a NIfTI header
        return one.tobytes() == other.tobytes()
    if isinstance(one, np.ndarray | float):
        return np.array_equal(one, other, equal_nan=np.asarray(one).dtype.kind == "f")
    if hasattr(one, "equals"):  # a data frame
        return bool(one.equals(other))
    if hasattr(one, "dataobj"):  # a nibabel image
        has_same_voxels = same(np.asarray(one.dataobj), np.asarray(other.dataobj))
        return has_same_voxels and same(one.affine, other.affine)
    if callable(one):
        return True
    if hasattr(one, "__dict__"):
        return same(vars(one), vars(other))
    return bool(one == other)


def _is_cache(field: dataclasses.Field[Any]) -> bool:
    """Tell whether a field only remembers earlier work, and so may differ between equal objects."""
    return not field.compare and (field.name.startswith("_") or field.name == "internal")
