"""What a categorical fuser returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fusion.core.errors import PluginError
from fusion.core.interfaces import Outcome
from fusion.core.ratings import Ratings

if TYPE_CHECKING:
    from fusion.kinds.images.observation import LabelMaps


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
            ratings and their sparse posterior. It returns voxels (positions in the image flattened
            in C order) and a new posterior for them, over the same classes. It must be picklable.
            The core passes over voxels that are known, unlabelled or outside the mask. A third
            value, if there is one, is a dict to add to that image's `details`.
        ranking: (items, classes) Sparse scores from 0 that choose each item's label, where that is
            not simply the likeliest. Confidence is still the posterior's.
    """

    posterior: Any
    counts: np.ndarray | None = None
    confusion: np.ndarray | None = None
    refine: Callable[[LabelMaps, Ratings, Any], tuple[Any, ...]] | None = None
    ranking: Any = None

    def _of_items(self, items: Any = slice(None)) -> LabelEstimate:
        """What it takes to label some of the items, without the raters' matrices."""
        ranking = None if self.ranking is None else self.ranking[items]
        return LabelEstimate(self.posterior[items], refine=self.refine, ranking=ranking)


def check_estimate(estimate: LabelEstimate, ratings: Ratings, method: str) -> None:
    """Hold a fuser to its interface, and leave the posterior as a CSR array."""
    raters, classes = len(ratings.raters), len(ratings.classes)
    shapes = {
        "posterior": (ratings.n_items, classes),
        "ranking": (ratings.n_items, classes),
        "counts": (raters, classes, classes),
        "confusion": (raters, classes, classes),
    }
    for name, shape in shapes.items():
        value = getattr(estimate, name)
        if (value is not None or name == "posterior") and np.shape(value) != shape:
            raise PluginError(
                f"{method} returned a {name} of shape {np.shape(value)}, not {shape}."
            )
    estimate.posterior = checked_probabilities(estimate.posterior, method)
    if estimate.ranking is not None:
        estimate.ranking = type(estimate.posterior)(estimate.ranking, dtype=float)


def checked_probabilities(rows: Any, owner: str) -> Any:
    """A numpy or sparse array as a CSR array, if each of its rows is a distribution."""
    from scipy import sparse

    posterior = sparse.csr_array(rows, dtype=float)
    posterior.sum_duplicates()
    sums = posterior @ np.ones(posterior.shape[1])
    if not (np.all(np.abs(sums - 1) < 1e-5) and np.all(posterior.data >= 0)):
        raise PluginError(
            f"{owner} returned probabilities that are negative, are NaN or do not sum to 1."
        )
    return posterior
