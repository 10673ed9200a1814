"""The interface of a statistic of agreement, and the figures that it gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from fusion.core.interfaces import Observation
from fusion.core.options import NoOptions


@dataclass(frozen=True)
class AgreementFigure:
    """One row of the table that `agree` gives.

    Attributes:
        statistic: The statistic's name.
        value: The estimate, or None if it is undefined.
        low: The lower end of its 95% interval, or None if there is no sample behind it.
        high: The upper end.
        image: The image that the figure is about, if not all of them.
        label: The label that it is about, if not all of them.
        rater: The first of the pair that it is about, if not all raters.
        other: The second. For a rater's agreement with their own repeats, it is the same.
        reason: Why the value is undefined, as a phrase that can follow "because".
        weight: How much the figure counts when a study's images are averaged.

    Example:
        >>> import fusion
        >>> fusion.AgreementFigure("cohen-kappa", 0.7, 0.5, 0.8, rater="ann", other="bo").is_overall
        False
    """

    statistic: str
    value: float | None
    low: float | None = None
    high: float | None = None
    _: KW_ONLY
    image: str | None = None
    label: str | None = None
    rater: str | None = None
    other: str | None = None
    reason: str | None = None
    weight: float = 1.0

    @property
    def is_overall(self) -> bool:
        """Whether the figure is about all images, all labels and all raters."""
        return self.image is None and self.label is None and self.rater is None


class Statistic(ABC):
    """A measure of how well raters agree with each other.

    `agree` runs every installed statistic that accepts its input. In a study it runs them on each
    case, and averages the cases' figures. The first line of the docstring says what the statistic
    measures, and is shown beside its value.

    Example:
        >>> import fusion
        >>> class Unanimity(fusion.Statistic):
        ...     '''The share of items on which all raters agree.'''
        ...     name = "unanimity"
        ...     accepts = (fusion.Ratings,)
        ...     def measure(self, ratings, options, context):
        ...         share = ratings.counts[~ratings.disputed].sum() / ratings.counts.sum()
        ...         yield fusion.AgreementFigure(self.name, share)
        >>> Unanimity().meanings()
        {'unanimity': 'The share of items on which all raters agree.'}
    """

    #: Its name in the table. Statistics for different kinds of input may share a name.
    name: ClassVar[str]
    #: The types of observation that it takes, such as `Ratings` or `LabelMaps`.
    accepts: ClassVar[tuple[type[Observation], ...]]
    #: A frozen dataclass, whose fields are made with `option`. Users set them with `-p`.
    Options: ClassVar[type] = NoOptions

    @abstractmethod
    def measure(self, observation: Any, options: Any, context: Any) -> Iterable[AgreementFigure]:
        """Measure the agreement: overall, and for any labels and pairs of raters.

        Args:
            observation: The raters' answers.
            options: An instance of `Options`.
            context: A `Context`, for random numbers and warnings.
        """

    def suits(self, observation: Any) -> bool:
        """Tell whether the statistic applies to an observation that it accepts. By default it does.

        Args:
            observation: The raters' answers.
        """
        return True

    def meanings(self) -> dict[str, str]:
        """Say what each figure measures, by its name. Override this if it gives several names."""
        summary, *_ = (type(self).__doc__ or "").strip().splitlines() or [""]
        return {self.name: summary}
