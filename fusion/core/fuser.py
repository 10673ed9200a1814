"""The interface of a fusion method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

from fusion.core.interfaces import Feature, Observation, Outcome
from fusion.core.options import NoOptions

if TYPE_CHECKING:  # A fuser is given a context, and a context runs other fusers.
    from fusion.core.running import Context


class Fuser(ABC):
    """A fusion method. Its docstring and these declarations are its help and its checks.

    A fuser does no I/O, never prints, and leaves its observation unchanged.

    Example:
        >>> import numpy as np
        >>> import fusion
        >>> class FirstRater(fusion.Fuser):
        ...     "Believe the first rater of each item."
        ...     name = "first-rater"
        ...     accepts = (fusion.Ratings,)
        ...
        ...     def fuse(self, ratings, options, context):
        ...         first_labels = ratings.label[ratings.starts[:-1]]
        ...         return fusion.LabelEstimate(np.eye(len(ratings.classes))[first_labels])
        >>> masks = [np.array([[0, 1, 1]]), np.array([[0, 1, 0]])]
        >>> fusion.fuse(masks, FirstRater()).labels.tolist()
        [[0, 1, 1]]
    """

    #: What the user gives to `-m`.
    name: ClassVar[str]
    #: The types of observation that it takes.
    accepts: ClassVar[tuple[type[Observation], ...]]
    #: The untidy data that it honours, such as "missing". Fusion refuses the rest on its behalf.
    supports: ClassVar[frozenset[Feature]] = frozenset()
    #: A frozen dataclass, whose fields are made with `option`.
    Options: ClassVar[type] = NoOptions

    def suits(self, observation: Any) -> bool:
        """Tell whether to offer this method for an input, in `compare` and in advice.

        Args:
            observation: An observation of a type that the method accepts.
        """
        return True

    @abstractmethod
    def fuse(self, observation: Any, options: Any, context: Context) -> Outcome:
        """Estimate the truth from the raters' answers.

        Args:
            observation: An observation of a type that the method accepts.
            options: An instance of `Options`.
            context: Gives random numbers, warnings, progress, workers and other methods.

        Returns:
            A `LabelEstimate` or a `MeasurementEstimate` if one fits, and otherwise a `Result`.
        """
