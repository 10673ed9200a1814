"""Run the installed statistics on an observation, and gather what a reader should know of them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import singledispatch
from typing import TYPE_CHECKING, Any

from fusion.core import registry
from fusion.core.errors import OptionError, PluginError
from fusion.core.interfaces import Observation
from fusion.core.options import build_options, option_names
from fusion.core.running import Context
from fusion.core.statistic import AgreementFigure, Statistic
from fusion.core.text import choices
from fusion.report.page import Section
from fusion.report.presenter import ShownTable

if TYPE_CHECKING:  # It imports scipy, which most commands do without.
    from fusion.agreement.volumes import Volumes

#: With fewer images than this, resampling them would give far too narrow an interval.
FEW_IMAGES = 10


@dataclass(frozen=True)
class Request:
    """What the user gave `agree` besides its inputs. It can be sent to a worker.

    Attributes:
        options: The options of all the statistics.
        context: Has the seed, and the workers.
        case_raters: In one case of a study, the rater that each name in the observation stands
            for. They differ where a rater's repeats have been numbered.
    """

    options: Mapping[str, Any] = field(default_factory=dict)
    context: Context = field(default_factory=Context)
    case_raters: Mapping[str, str] | None = None

    @property
    def is_case_of_study(self) -> bool:
        return self.case_raters is not None


@dataclass
class Assessment:
    """The figures for one input, and how to present them.

    Attributes:
        figures: Every row of the table.
        meanings: A sentence on what each statistic measures, by name.
        subject: What was compared, as in "45 items, 5 raters and 4 classes".
        leading: The names of the one or two statistics that suit the data best.
        pair_statistic: The statistic that is shown in the matrix of pairs.
        remarks: Sentences that help in reading the figures.
        disagreements: The items or images on which the raters disagree most, worst first.
        failures: Why each case of a study that could not be measured failed.
        more_sections: Draws the kind's own sections of the report.
        volumes: In one case of a study, the raters' volumes, if the kind has any.
    """

    figures: list[AgreementFigure]
    meanings: dict[str, str]
    subject: str = ""
    leading: Sequence[str] = ()
    pair_statistic: str | None = None
    remarks: list[str] = field(default_factory=list)
    disagreements: ShownTable = field(default_factory=ShownTable)
    failures: dict[str, str] = field(default_factory=dict)
    more_sections: Callable[[], list[Section]] = list
    volumes: "Volumes | None" = None


def assess(observation: Observation, request: Request) -> Assessment:
    """Measure the agreement in any observation that some installed statistic can take."""
    registry.statistics()  # Importing the kinds' statistics registers their ways of assessing.
    form: Observation | None = observation
    while form is not None:
        has_own_way = assess_kind.dispatch(type(form)) is not assess_kind.dispatch(object)
        if has_own_way or statistics_for(form):
            return assess_kind(form, request)
        form = form.reduced()
    raise OptionError(f"No installed statistic measures agreement in {observation.kind}.")


@singledispatch
def assess_kind(observation: Observation, request: Request) -> Assessment:
    """Assess an observation. A built-in kind registers a function that adds to `measure`."""
    return measure(observation, request)


def statistics_for(observation: Observation) -> list[Statistic]:
    """Return the installed statistics that take an observation as it is."""
    return [
        statistic
        for statistic in registry.statistics()
        if isinstance(observation, statistic.accepts) and statistic.suits(observation)
    ]


def measure(observation: Observation, request: Request) -> Assessment:
    """Run every statistic that takes an observation, and return the bare figures."""
    statistics = statistics_for(observation)
    check_options(request.options, statistics, observation.kind)
    assessment = Assessment(figures=[], meanings={})
    for statistic in statistics:
        assessment.figures += figures_of(statistic, observation, request)
        assessment.meanings |= statistic.meanings()
    return assessment


def figures_of(
    statistic: Statistic, observation: Observation, request: Request
) -> list[AgreementFigure]:
    """Run one statistic with those of the options that it has, and check what it gives."""
    names = option_names(statistic)
    given = {name: value for name, value in request.options.items() if name in names}
    options = build_options(statistic.Options, given, statistic.name)
    figures = statistic.measure(observation, options, request.context)
    if isinstance(figures, Iterable):
        figures = list(figures)
        if all(isinstance(figure, AgreementFigure) for figure in figures):
            return figures
    raise PluginError(f"The statistic '{statistic.name}' must yield AgreementFigures.")


def check_options(options: Mapping[str, Any], statistics: Sequence[Statistic], kind: str) -> None:
    """Refuse an option that none of the statistics has."""
    declared = {name for statistic in statistics for name in option_names(statistic)}
    unknown = options.keys() - declared
    if unknown:
        name = min(unknown)
        raise OptionError(
            f"No statistic for {kind} has the option '{name}'. {choices(name, declared)}"
        )
