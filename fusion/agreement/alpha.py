"""Krippendorff's alpha alone, which `compare` shows."""

from fusion.agreement.assessment import Request, figures_of, statistics_for
from fusion.core.interfaces import Observation
from fusion.core.measurements import Measurements
from fusion.core.ratings import Ratings

_NAME = "krippendorff-alpha"


def alpha_and_level(observation: Observation) -> tuple[float | None, str | None]:
    """Return the overall alpha that `agree` gives, and its level of measurement.

    `agree` has none for label images. Theirs is that of their voxels, as ratings of classes.
    """
    form: Observation | None = observation
    while form is not None:
        for statistic in statistics_for(form):
            if statistic.name == _NAME:
                figures = figures_of(statistic, form, Request())
                return next((f.value for f in figures if f.is_overall), None), _level(form)
        form = form.reduced()
    return None, None


def _level(observation: Observation) -> str:
    if isinstance(observation, Measurements):
        return "interval"
    return "ordinal" if isinstance(observation, Ratings) and observation.ordered else "nominal"
