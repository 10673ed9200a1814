"""How well the raters of a study agree: in each case, and on average over the cases."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial

from fusion.agreement import icc
from fusion.agreement.assessment import Assessment, Request, assess, assess_kind
from fusion.agreement.odd_raters import odd_rater_remarks
from fusion.agreement.pair_means import (
    ONE_IMAGE,
    ListedPairs,
    with_means_over_images,
    worst_images,
)
from fusion.agreement.volumes import StudyVolumes
from fusion.core import notices
from fusion.core.errors import FusionError
from fusion.core.interfaces import Observation
from fusion.core.running import Context
from fusion.core.statistic import AgreementFigure
from fusion.core.text import counted, listed, natural_key
from fusion.kinds.studies.plan import StudyPlan
from fusion.kinds.studies.whole_cases import CaseReader, Study

# At most this many remarks that concern only some of the cases are passed on.
_MOST_CASE_REMARKS = 5


@dataclass(frozen=True)
class CaseToAssess:
    """The task of reading and assessing one case. It can be sent to a worker.

    Attributes:
        name: The case's name.
        read: Returns its observation.
        raters: The rater that each name in the observation stands for.
    """

    name: str
    read: Callable[[], Observation]
    raters: Mapping[str, str]


@assess_kind.register(Study)
def _assess_whole_cases(study: Study, request: Request) -> Assessment:
    cases = []
    for name, case in study.plan.cases.items():
        reader = study.reader(name)
        # The reader has numbered any rater's repeats.
        sources = zip(reader.sources, case.sources, strict=True)
        raters = {numbered: rater for (numbered, _), (rater, _) in sources}
        cases.append(CaseToAssess(name, partial(_read, reader, request.context.seed), raters))
    return assess_study(study.plan, cases, request)


def _read(reader: CaseReader, seed: int) -> Observation:
    return reader.read(reader.inputs(seed=seed))


def assess_study(plan: StudyPlan, cases: list[CaseToAssess], request: Request) -> Assessment:
    """Assess each case on the workers, and average the figures of those that do not fail."""
    # With a new context, a case cannot send work to the workers that it is itself using.
    task = partial(_assess_case, Request(request.options, Context(request.context.seed)))
    replies = request.context.internal.workers.attempt(task, cases, "Comparing raters", len(cases))
    by_case = {}
    failures = {}
    for case, reply in zip(cases, replies, strict=True):
        if isinstance(reply, FusionError):
            failures[case.name] = reply
        else:
            by_case[case.name] = reply
    plan = plan.without(failures)

    assessment = _averaged(by_case, request.context)
    raters = {rater for case in plan.cases.values() for rater, _ in case.sources}
    assessment.subject = f"{counted(len(by_case), 'image')} and {counted(len(raters), 'rater')}"
    assessment.failures = plan.failed
    if plan.failed:
        assessment.remarks.append(f"The figures leave out what failed: {listed(plan.failed)}.")
    assessment.remarks += _remarks_on_repeats(cases, assessment.figures)

    volumes = {name: case.volumes for name, case in by_case.items() if case.volumes is not None}
    if volumes:
        study_volumes = StudyVolumes(volumes)
        assessment.figures += study_volumes.figures()
        assessment.meanings |= icc.MEANINGS
        assessment.remarks += study_volumes.remarks()
        assessment.more_sections = study_volumes.sections
    else:
        assessment.remarks.append(
            "Each figure is a mean of the cases' own figures, and not that of all their items "
            "together. To pool the items, give one table of them all."
        )
    return assessment


def _assess_case(request: Request, case: CaseToAssess) -> Assessment:
    """Read and assess one case, and keep only what the study needs of it."""
    with notices.collecting() as warnings:
        whole = assess(case.read(), replace(request, case_raters=case.raters))
    notices.warn_again((f"Image {case.name}: {text}", category) for text, category in warnings)
    return replace(whole, more_sections=list)  # A kind's own function may not be picklable.


def _averaged(by_case: Mapping[str, Assessment], context: Context) -> Assessment:
    """Name each case's figures for it, and put their means over the cases before them."""
    of_cases = []
    of_inner_images = []
    meanings: dict[str, str] = {}
    for name, case in by_case.items():
        meanings |= case.meanings
        for figure in case.figures:
            if figure.image is None:
                of_cases.append(_of_image(figure, name))
            else:  # The case is itself several images, which its own figures have averaged.
                of_inner_images.append(_of_image(figure, f"{name}/{figure.image}"))

    first_case = next(iter(by_case.values()))
    pairs = ListedPairs(of_cases)
    assessment = Assessment(
        figures=pairs.keep([*with_means_over_images(of_cases, context), *of_inner_images]),
        meanings=meanings,
        leading=first_case.leading,
        pair_statistic=first_case.pair_statistic,
        remarks=[
            *odd_rater_remarks(of_cases, first_case.pair_statistic),
            *pairs.remarks,
            *_remarks_of_cases(by_case),
        ],
    )
    if len(by_case) < 2:
        assessment.remarks.append(ONE_IMAGE)
    overall = [figure.statistic for figure in first_case.figures if figure.is_overall]
    ranking_statistics = [*first_case.leading, *overall]
    if ranking_statistics:
        assessment.disagreements = worst_images(of_cases, ranking_statistics[0])
    return assessment


def _of_image(figure: AgreementFigure, image: str) -> AgreementFigure:
    """Name a figure's image, and put its pair in order of name, as in every other image."""
    # Signed figures, such as a bias, come from tables, whose raters are in that order already.
    rater, other = figure.rater, figure.other
    if rater is not None and other is not None and _is_reversed(rater, other):
        rater, other = other, rater
    return replace(figure, image=image, rater=rater, other=other)


@lru_cache(maxsize=1024)
def _is_reversed(rater: str, other: str) -> bool:
    return natural_key(other) < natural_key(rater)


def _remarks_of_cases(by_case: Mapping[str, Assessment]) -> list[str]:
    """Give each of the cases' remarks once, with the names of its cases unless it is of all."""
    cases_by_remark = defaultdict(list)
    for name, case in by_case.items():
        for remark in dict.fromkeys(case.remarks):
            cases_by_remark[remark].append(name)
    of_all = [remark for remark, names in cases_by_remark.items() if len(names) == len(by_case)]
    of_some = [
        f"{'Image' if len(names) == 1 else 'Images'} {listed(names, 3)}: {remark}"
        for remark, names in cases_by_remark.items()
        if len(names) < len(by_case)
    ]
    remarks = [*of_all, *of_some[:_MOST_CASE_REMARKS]]
    if len(of_some) > _MOST_CASE_REMARKS:
        rest = counted(len(of_some) - _MOST_CASE_REMARKS, "more remark")
        remarks.append(f"Single images have {rest}. Run agree on one image's files to see its own.")
    return remarks


def _remarks_on_repeats(cases: list[CaseToAssess], figures: list[AgreementFigure]) -> list[str]:
    """Say so if the cases' kind took a rater's repeats for other raters."""
    repeats = {name for case in cases for name, rater in case.raters.items() if name != rater}
    named = {name for figure in figures for name in (figure.rater, figure.other)}
    taken_for_raters = sorted(repeats & named, key=natural_key)
    if not taken_for_raters:
        return []
    return [
        f"These repeated files count as raters of their own: {listed(taken_for_raters)}. "
        "To leave them out, add --repeats first."
    ]
