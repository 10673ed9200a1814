"""Raters' confusion matrices in the sidecar: dense in version 1, and sparse in version 2.

In version 2 a matrix is stored as its `diagonal`, the `cells` of the errors that stand out, and
one `rest` value for all the other errors of each row.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion.core.sorted_keys import union
from fusion.core.sparse_confusion import MANY_CLASSES, SparseConfusion, diagonal_keys

# An error that stands out from its row by fewer expected ratings than this is merged with the rest.
_NEGLIGIBLE_RATINGS = 1e-3
# Version 2 rounds matrices and evidence to significant digits, and per-label measures to decimals.
_SIGNIFICANT_DIGITS = 7
_DECIMALS = 6
# A dict with these keys holds the figures of one rater of labels.
_RATER_KEYS = frozenset({"confusion", "evidence", "per_label"})


def compacted(record: Any) -> Any:
    """Return a sidecar's values, with each rater of many classes in the form of version 2.

    If there is no such rater, at any depth, the very same object is returned.
    """
    if not isinstance(record, dict):
        return record
    if record.keys() >= _RATER_KEYS:
        evidence = record["evidence"]
        has_many_classes = isinstance(evidence, np.ndarray) and len(evidence) > MANY_CLASSES
        return _compact_rater(record) if has_many_classes else record
    parts = {key: compacted(value) for key, value in record.items()}
    is_unchanged = all(parts[key] is value for key, value in record.items())
    return record if is_unchanged else parts


def _compact_rater(figures: dict[str, Any]) -> dict[str, Any]:
    """Return one rater's figures in the form of version 2."""
    evidence = figures["evidence"]
    per_label = figures["per_label"]
    return {
        **figures,
        "confusion": _compact_matrix(SparseConfusion.of(figures["confusion"]), evidence),
        "evidence": _shortened(evidence),
        "per_label": {label: _rounded(measures) for label, measures in per_label.items()},
    }


def _compact_matrix(matrix: SparseConfusion, evidence: np.ndarray) -> dict[str, Any]:
    """Return a (true, observed) matrix in the form of version 2.

    Negligible errors are spread evenly over the other errors of their row, which keeps its sum.
    `evidence` is the (true,) expected number of ratings in each row.
    """
    classes = matrix.classes
    true, observed = np.divmod(matrix.keys, classes)
    excess = np.where(true == observed, 0, matrix.values - matrix.rest[true])
    stands_out = np.abs(excess) * evidence[true] >= _NEGLIGIBLE_RATINGS

    merged_excess = np.bincount(true[~stands_out], excess[~stands_out], classes)
    other_errors = classes - 1 - np.bincount(true[stands_out], minlength=classes)
    rest = matrix.rest + merged_excess / other_errors.clip(min=1)
    cells = zip(
        true[stands_out].tolist(),
        observed[stands_out].tolist(),
        _shortened(matrix.values[stands_out]),
        strict=True,
    )
    return {
        "diagonal": _shortened(matrix.diagonal()),
        "cells": list(cells),
        "rest": _shortened(rest),
    }


def _shortened(values: np.ndarray) -> list[float]:
    """Round values to the significant digits that version 2 keeps."""
    return [float(f"{value:.{_SIGNIFICANT_DIGITS}g}") for value in values.tolist()]


def _rounded(measures: dict[str, float | None]) -> dict[str, float | None]:
    """Round one label's measures to the decimals that version 2 keeps."""
    return {
        name: None if value is None else round(value, _DECIMALS) for name, value in measures.items()
    }


def stored_counts(figures: Mapping[str, Any], classes: int) -> Any:
    """Return a rater's (true, observed) expected counts, from their figures in either version.

    The counts are sparse if the stored matrix is. Damaged figures raise `ValueError`, or whatever
    else numpy raises for them.
    """
    confusion = figures["confusion"]
    evidence = np.array(figures["evidence"], float).reshape(classes, 1)
    if isinstance(confusion, Mapping):
        confusion = _read_compact_matrix(confusion, classes)
    elif isinstance(confusion, SparseConfusion):
        confusion = confusion.computed()
    else:
        confusion = np.array(confusion, float).reshape(classes, classes)
    is_valid_evidence = np.all(np.isfinite(evidence) & (evidence >= 0))
    if not is_valid_evidence or (confusion < 0).any() or np.isinf(confusion).any():
        raise ValueError("a rater's figures are not counts")
    # A row without evidence is NaN, which fmax turns into 0.
    return np.fmax(confusion * evidence, 0)


def _read_compact_matrix(stored: Mapping[str, Any], classes: int) -> SparseConfusion:
    """Return the (true, observed) matrix that `_compact_matrix` stored."""
    rest = np.array(stored["rest"], float).reshape(classes)
    diagonal = np.array(stored["diagonal"], float).reshape(classes)
    true, observed, chances = np.array(stored["cells"], float).reshape(len(stored["cells"]), 3).T

    error_keys = np.ravel_multi_index((true.astype(int), observed.astype(int)), (classes, classes))
    correct_keys = diagonal_keys(classes, classes)
    keys = union([np.unique(error_keys), correct_keys])
    values = np.empty(len(keys))
    values[np.searchsorted(keys, error_keys)] = chances
    values[np.searchsorted(keys, correct_keys)] = diagonal
    return SparseConfusion(rest, keys, values)
