"""What Fusion adds to a method's detections for its own use."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fusion.core.result import ResultInternals


class FusedClasses(NamedTuple):
    """The class of each candidate, as fused from the classes of its marks.

    Attributes:
        label: (candidates,) An index into the marks' classes, or -1 if none of the candidate's
            marks has a class.
        confidence: (candidates,) The posterior probability of that class, or NaN if there is none.
        accuracy: The share of each rater's classes that are right, by the rater's name.
    """

    label: np.ndarray
    confidence: np.ndarray
    accuracy: dict[str, float | None]


@dataclass(kw_only=True, eq=False)
class DetectionInternals(ResultInternals):
    """The internals of a `DetectionResult`.

    Attributes:
        classes: The candidates' classes, or None if the marks have no classes.
    """

    classes: FusedClasses | None = field(default=None, repr=False)
