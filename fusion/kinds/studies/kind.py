"""The steps of reading, fusing, scoring and reporting studies."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

from fusion.core import notices
from fusion.core.errors import FusionError
from fusion.core.interfaces import Observation
from fusion.core.result import ResultBase
from fusion.files.reading import Reading
from fusion.kinds.f_score import mean_of
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import BuiltInKind, Kind, installed_kinds, kind_of, kind_of_result
from fusion.kinds.recognising import take_flags
from fusion.kinds.run import Run
from fusion.kinds.studies import output_folder
from fusion.kinds.studies.case_flags import with_flags_for
from fusion.kinds.studies.case_kind import KindFinder
from fusion.kinds.studies.cases import CaseList
from fusion.kinds.studies.declaration import StudiesDeclaration
from fusion.kinds.studies.finding import find_cases
from fusion.kinds.studies.plan import StudyPlan, make_plan
from fusion.kinds.studies.whole_cases import Study, WholeCaseRunner
from fusion.kinds.studies.whole_cases_result import CasesResult
from fusion.report.page import Section

# `compare` leaves each rater out of about so many cases, spread through the study.
_COMPARED_CASES = 10


class BaseStudiesKind(BuiltInKind):
    """What the kinds of study share. Each one's observation has a `plan`."""

    def case_kind(self, observation: Any) -> Kind:
        return observation.plan.kind

    def check_outputs(
        self, observation: Any, path: Path, extras: dict[str, Path], inputs: list[Path]
    ) -> None:
        output_folder.check_study_outputs(observation.plan, path, extras, inputs)

    def agreement(self, one: Any, other: Any, options: Mapping[str, Any]) -> float | None:
        agreements = []
        for case in one.images:
            if case in other.images:
                result = one[case]
                agreements.append(kind_of_result(result).agreement(result, other[case], options))
        return mean_of(agreements)

    def image_names(self, observation: Any) -> list[str]:
        return list(observation.plan.cases)


class PoolingKind(BaseStudiesKind):
    """A kind of study that learns from all its cases together, before each is written.

    It is never asked to recognise inputs. `StudiesKind` hands it the studies that it pools.
    """

    #: The kinds of case that it pools. A subclass of one of them does not count.
    pooled_kinds: ClassVar[tuple[type[Kind], ...]]

    def pool(self, plan: StudyPlan, inputs: Inputs) -> Any:
        """Read all the cases, and return an observation whose `plan` lacks those that failed."""
        raise NotImplementedError


class StudiesKind(StudiesDeclaration, BaseStudiesKind):
    """Takes every study, and runs it unless a `PoolingKind` offers to."""

    observation = Study
    result = CasesResult
    checks_its_own_flags = True  # Which ones are honoured depends on the kind of the cases.

    def read(self, inputs: Inputs) -> Observation:
        """Find the cases and their kind, and pool them if that kind is pooled."""
        purpose = inputs.internal.purpose
        execution = purpose.execution
        case_list = find_cases(inputs)
        execution.until_saved.enter_context(output_folder.claimed(execution.output))
        cache = output_folder.cache_of(execution.output)
        finder = KindFinder(case_list, tuple(purpose.fusers), execution.extra_outputs, cache)
        kind = finder.first_kind()

        pooling_kind = _pooling_kind_for(kind)
        if pooling_kind is None:
            return _study_of_whole_cases(kind, case_list, inputs.reading)
        take_flags(pooling_kind, "fuse", inputs.reading, subject=self.name)
        return _pooled_unless_a_case_objects(pooling_kind, kind, finder, inputs)

    def fuse(self, observation: Study, run: Run) -> ResultBase:
        workers = run.context.internal.workers
        runner = WholeCaseRunner(plan=observation.plan, workers=workers, study=observation, run=run)
        return CasesResult(internal=runner, method=run.fuser.name)

    def left_out(
        self, observation: Study, fuse: Callable[[Observation], Any], options: Mapping[str, Any]
    ) -> float | None:
        scores = []
        for case in compared_cases(list(observation.plan.cases)):
            try:
                answers = observation.read(case)
            except FusionError:  # The case has failed for every method, and was warned of.
                continue
            scores.append(kind_of(answers).left_out(answers, fuse, options))
        return mean_of(scores)

    def report(self, result: CasesResult, background: Any) -> list[Section]:
        from fusion.kinds.studies.report import study_sections

        return study_sections(result, background)


def compared_cases(cases: Sequence[str]) -> Sequence[str]:
    """Choose the cases that `compare` leaves raters out of, evenly from a study's."""
    step = math.ceil(len(cases) / _COMPARED_CASES)
    return cases[::step]


def _pooling_kind_for(case_kind: Kind) -> PoolingKind | None:
    for kind in installed_kinds():
        if isinstance(kind, PoolingKind) and type(case_kind) in kind.pooled_kinds:
            return kind
    return None


def _pooled_unless_a_case_objects(
    pooling_kind: PoolingKind, case_kind: Kind, finder: KindFinder, inputs: Inputs
) -> Observation:
    """Pool the cases, but start again if one that failed shows the study to be of another kind."""
    # The warnings are held back, since they do not apply if the study starts again.
    held_back: list[notices.Notice] = []
    try:
        with notices.collecting() as held_back:
            pooled = pooling_kind.pool(make_plan(case_kind, finder.case_list), inputs)
        other_kind = finder.subclass_for(pooled.plan.failed, case_kind)
        if other_kind is None:
            return pooled
        held_back.clear()
    finally:
        notices.warn_again(held_back)
    return _study_of_whole_cases(other_kind, finder.case_list, inputs.reading)


def _study_of_whole_cases(kind: Kind, case_list: CaseList, reading: Reading) -> Study:
    """Plan a study whose cases are each fused alone, and note its files as inputs."""
    study = Study(make_plan(kind, with_flags_for(kind, case_list, reading)))
    for case in study.plan.cases:
        reader = study.reader(case)
        reading.files += [*reader.files(), *reader.flag_paths()]
    return study
