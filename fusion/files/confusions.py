"""Raters' confusion matrices in the sidecar: whole in version 1, and sparse in version 2."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion.core.sparse_confusion import MANY_CLASSES, SparseConfusion, diagonal_keys, union

# An error that is expected fewer times than this is merged with the rest of its row.
_NEGLIGIBLE = 1e-3


def compacted(record: Any) -> Any:
    """A sidecar's values, with raters of many classes in version 2's form. If none is, the same."""
    if not isinstance(record, dict):
        return record
    if {"confusion", "evidence", "per_label"} <= record.keys():
        evidence = record["evidence"]
        has_many = isinstance(evidence, np.ndarray) and len(evidence) > MANY_CLASSES
        return _compact_rater(record) if has_many else record
    parts = {key: compacted(value) for key, value in record.items()}
    return record if all(parts[key] is value for key, value in record.items()) else parts


def _compact_rater(figures: dict[str, Any]) -> dict[str, Any]:
    matrix, evidence = SparseConfusion.of(figures["confusion"]), figures["evidence"]
    true, said = np.divmod(matrix.keys, matrix.classes)
    excess = np.where(true == said, 0, matrix.values - matrix.rest[true])
    kept = np.abs(excess) * evidence[true] >= _NEGLIGIBLE
    others = matrix.classes - 1 - np.bincount(true[kept], minlength=matrix.classes)
    merged = np.bincount(true[~kept], excess[~kept], matrix.classes) / others.clip(min=1)
    cells = zip(true[kept].tolist(), said[kept].tolist(), _short(matrix.values[kept]), strict=True)
    return {
        **figures,
        "confusion": {
            "diagonal": _short(matrix.diagonal()),
            "cells": list(cells),
            "rest": _short(matrix.rest + merged),
        },
        "evidence": _short(evidence),
        "per_label": {
            label: {name: value and round(value, 6) for name, value in own.items()}
            for label, own in figures["per_label"].items()
        },
    }


def _short(values: np.ndarray) -> list[float]:
    return [float(f"{value:.7g}") for value in values.tolist()]


def stored_counts(figures: Mapping[str, Any], classes: int) -> Any:
    """(true, observed) A rater's expected counts, from either version. Bad figures raise."""
    stored = figures["confusion"]
    evidence = np.array(figures["evidence"], float).reshape(classes, 1)
    if isinstance(stored, Mapping):
        stored = _sparse_matrix(stored, classes)
    elif not isinstance(stored, SparseConfusion):
        stored = np.array(stored, float).reshape(classes, classes)
    is_counted = np.all(np.isfinite(evidence) & (evidence >= 0))
    if not is_counted or (stored < 0).any() or np.isinf(stored).any():
        raise ValueError("a rater's figures are not counts")
    return np.fmax(stored * evidence, 0)  # which takes 0 for NaN


def _sparse_matrix(stored: Mapping[str, Any], classes: int) -> SparseConfusion:
    rest, right = (np.array(stored[name], float).reshape(classes) for name in ("rest", "diagonal"))
    cells = np.array(stored["cells"], float).reshape(len(stored["cells"]), 3)
    errors = np.ravel_multi_index(tuple(cells[:, :2].astype(int).T), (classes, classes))
    diagonal = diagonal_keys(classes, classes)
    keys = union([np.unique(errors), diagonal])
    values = np.empty(len(keys))
    values[np.searchsorted(keys, errors)] = cells[:, 2]
    values[np.searchsorted(keys, diagonal)] = right
    return SparseConfusion(rest, keys, values)
