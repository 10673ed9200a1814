"""What a categorical fuser returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion.errors import PluginError
from fusion.interfaces import Outcome
from fusion.observations.label_maps import LabelMaps
from fusion.observations.ratings import Ratings


@dataclass(eq=False)
class LabelEstimate(Outcome):
    """Class probabilities for the items of a `Ratings`. The core turns them into a result.

    Attributes:
        posterior: (items, classes) A numpy or scipy sparse array whose rows sum to 1.
        counts: (raters, true, observed) Expected numbers of ratings, from which the raters'
            performance is reported. By default, ratings are counted against the fused labels.
        confusion: (raters, true, observed) The model's own matrices, where priors make them
            differ from the shares of `counts`.
        refine: For a fuser that needs space. It is called for each image with the `LabelMaps`, its
            ratings and their posterior, and returns voxels (positions in the image flattened in C
            order) and a new posterior for them. It must be picklable.
    """

    posterior: Any
    counts: np.ndarray | None = None
    confusion: np.ndarray | None = None
    refine: Callable[[LabelMaps, Ratings, Any], tuple[np.ndarray, Any]] | None = None


def check_estimate(estimate: LabelEstimate, ratings: Ratings, method: str) -> None:
    """Hold a fuser to its interface, and leave the posterior as a CSR array."""
    from scipy import sparse

    raters, classes = len(ratings.raters), len(ratings.classes)
    shapes = {
        "posterior": (ratings.n_items, classes),
        "counts": (raters, classes, classes),
        "confusion": (raters, classes, classes),
    }
    for name, shape in shapes.items():
        value = getattr(estimate, name)
        if (value is not None or name == "posterior") and np.shape(value) != shape:
            raise PluginError(
                f"{method} returned a {name} of shape {np.shape(value)}, not {shape}."
            )
    posterior = sparse.csr_array(estimate.posterior, dtype=float)
    posterior.sum_duplicates()
    sums = posterior @ np.ones(classes)
    if not (np.all(np.abs(sums - 1) < 1e-5) and np.all(posterior.data >= 0)):
        raise PluginError(f"{method} returned probabilities that are negative or do not sum to 1.")
    estimate.posterior = posterior
