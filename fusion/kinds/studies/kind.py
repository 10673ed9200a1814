"""The steps of reading, fusing, scoring and reporting studies."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from fusion.core import notices, registry
from fusion.core.interfaces import Observation
from fusion.core.result import ResultBase
from fusion.files.reading import Reading
from fusion.kinds.f_score import mean_of
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import BuiltInKind, Kind, installed_kinds
from fusion.kinds.recognising import take_flags
from fusion.kinds.run import Run
from fusion.kinds.studies import output_folder
from fusion.kinds.studies.case_kind import (
    kind_of_cases,
    special_kind_among,
    without_unusable_case_flags,
)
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
        case_kind = one.internal.plan.kind
        cases = [case for case in one.images if case in other.images]
        return mean_of(case_kind.agreement(one[case], other[case], options) for case in cases)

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
        fusers = tuple(purpose.fusers)
        case_list = find_cases(inputs)
        execution.until_saved.enter_context(output_folder.claimed(execution.output))
        cache = output_folder.cache_of(execution.output)
        kind = kind_of_cases(case_list, fusers, cache)

        pooling_kind = _pooling_kind_for(kind)
        if pooling_kind is None:
            return _study_of_whole_cases(kind, case_list, inputs.reading)

        take_flags(pooling_kind, "fuse", inputs.reading, subject=self.name)
        # Its warnings are held back, since they do not apply if another kind takes the study.
        held_back: list[notices.Notice] = []
        try:
            with notices.collecting() as held_back:
                pooled = pooling_kind.pool(make_plan(kind, case_list), inputs)
            special_kind = special_kind_among(pooled.plan.failed, kind, case_list, fusers, cache)
            if special_kind is not None:
                held_back.clear()
                return _study_of_whole_cases(special_kind, case_list, inputs.reading)
            return pooled
        finally:
            notices.warn_again(held_back)

    def fuse(self, observation: Study, run: Run) -> ResultBase:
        workers = run.context.internal.workers
        runner = WholeCaseRunner(plan=observation.plan, workers=workers, study=observation, run=run)
        return CasesResult(internal=runner, method=run.fuser.name)

    def left_out(
        self, observation: Study, fuse: Callable[[Observation], Any], options: Mapping[str, Any]
    ) -> float | None:
        case_kind = observation.plan.kind
        cases = compared_cases(list(observation.plan.cases))
        return mean_of(case_kind.left_out(observation.read(case), fuse, options) for case in cases)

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


def _study_of_whole_cases(kind: Kind, case_list: CaseList, reading: Reading) -> Study:
    """Plan a study whose cases are each fused alone, and note its files as inputs."""
    # Each case is fitted alone anyway, so --per-image has nothing to change.
    shared_flags = case_list.shared_flags.changed(per_image=None)
    subject = f"studies of {kind.name}"
    shared = Reading(shared_flags, reading.files)
    take_flags(kind, "fuse", shared, subject=subject)
    shared.refuse_other_flags(registry.flags_of([kind], "compare"), subject)  # Those of one run.

    case_list = without_unusable_case_flags(replace(case_list, shared_flags=shared_flags), kind)
    study = Study(make_plan(kind, case_list))
    for case in study.plan.cases:
        reader = study.reader(case)
        flag_paths = [value for value in reader.flags.given().values() if isinstance(value, Path)]
        reading.files += [*reader.files(), *flag_paths]
    return study
