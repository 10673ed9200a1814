"""The estimate that a categorical fuser returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion.core.errors import PluginError
from fusion.core.interfaces import Outcome, run_fields

# How far from 1 the sum of a row of probabilities may be.
_SUM_TOLERANCE = 1e-5


@dataclass(eq=False)
class LabelEstimate(Outcome):
    """Class probabilities for the items of a `Ratings`. Fusion turns them into a result.

    Attributes:
        posterior: (items, classes) A numpy or scipy sparse array whose rows sum to 1.
        counts: (raters, true, observed) Expected numbers of ratings, from which the raters'
            performance is reported. By default, ratings are counted against the fused labels.
        confusion: (raters, true, observed) The model's own confusion matrices. Give them if priors
            make them differ from the proportions in `counts`.
        refine: A function that gives some voxels a posterior of their own, for a fuser that uses
            space. It is called as `refine(maps, ratings, posterior)` for each image, with the
            `LabelMaps`, their ratings and the sparse posterior. If it also requires a parameter
            named `context`, it gets the run's `Context`. It returns the voxels, as positions in
            the image flattened in C order, and their posterior over the same classes. It may
            return a third value, a dict to add to that image's `details`. It must be picklable.
            Voxels that are known, unlabelled or outside the mask keep their value.
        ranking: (items, classes) Sparse scores, from 0 up, whose highest chooses each item's label.
            Give them if the label is not simply the most probable class. Confidence still comes
            from the posterior.
    """

    posterior: Any
    counts: np.ndarray | None = None
    confusion: np.ndarray | None = None
    refine: Callable[..., tuple[Any, ...]] | None = None
    ranking: Any = None


def estimate_of_items(estimate: LabelEstimate, items: Any = slice(None)) -> LabelEstimate:
    """Return the part of an estimate that labels these items, without the raters' matrices."""
    ranking = None if estimate.ranking is None else estimate.ranking[items]
    return LabelEstimate(
        estimate.posterior[items], refine=estimate.refine, ranking=ranking, **run_fields(estimate)
    )


def check_estimate(
    estimate: LabelEstimate, method: str, *, items: int, raters: int, classes: int
) -> None:
    """Check that a fuser's estimate has the right shapes, and convert its rows to CSR arrays."""
    expected_shapes = {
        "posterior": (items, classes),
        "ranking": (items, classes),
        "counts": (raters, classes, classes),
        "confusion": (raters, classes, classes),
    }
    for name, expected in expected_shapes.items():
        value = getattr(estimate, name)
        if value is None and name != "posterior":
            continue
        if np.shape(value) != expected:
            raise PluginError(
                f"{method} returned a {name} of shape {np.shape(value)}, not {expected}."
            )
    estimate.posterior = checked_probabilities(estimate.posterior, method)
    if estimate.ranking is not None:
        from scipy import sparse

        estimate.ranking = sparse.csr_array(estimate.ranking, dtype=float)


def checked_probabilities(rows: Any, owner: str) -> Any:
    """Check that each row is a probability distribution, and return the rows as a CSR array."""
    from scipy import sparse

    posterior = sparse.csr_array(rows, dtype=float)
    posterior.sum_duplicates()
    sums = posterior @ np.ones(posterior.shape[1])
    if not (np.all(np.abs(sums - 1) < _SUM_TOLERANCE) and np.all(posterior.data >= 0)):
        raise PluginError(
            f"{owner} returned probabilities that are negative, are NaN or do not sum to 1."
        )
    return posterior
