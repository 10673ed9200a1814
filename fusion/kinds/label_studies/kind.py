"""The steps of reading, fusing, scoring and reporting studies of label images."""

from collections.abc import Callable, Mapping
from typing import Any

from fusion.core.interfaces import Observation, run_fields
from fusion.core.ratings import Ratings
from fusion.kinds.atlases.kind import AtlasesKind
from fusion.kinds.f_score import mean_of
from fusion.kinds.images.compare import left_out_images, pairwise_dice
from fusion.kinds.images.kind import ImagesKind
from fusion.kinds.inputs import Inputs
from fusion.kinds.label_studies.declaration import LabelStudiesDeclaration
from fusion.kinds.label_studies.observation import LabelStudy
from fusion.kinds.label_studies.option_files import with_option_files
from fusion.kinds.label_studies.per_image import fit_separately
from fusion.kinds.label_studies.read import read_label_study
from fusion.kinds.label_studies.result import StudyResult
from fusion.kinds.label_studies.runner import LabelStudyRunner
from fusion.kinds.ratings.checks import check_ratings
from fusion.kinds.ratings.labels import LabelFit
from fusion.kinds.result import Result
from fusion.kinds.run import Run
from fusion.kinds.studies.kind import PoolingKind, compared_cases
from fusion.kinds.studies.plan import StudyPlan
from fusion.report.page import Section


class LabelStudiesKind(LabelStudiesDeclaration, PoolingKind):
    """Pools the studies whose cases are label images, with or without scans."""

    observation = LabelStudy
    result = StudyResult
    reduces_to = (Ratings,)
    pooled_kinds = (ImagesKind, AtlasesKind)

    def pool(self, plan: StudyPlan, inputs: Inputs) -> LabelStudy:
        return read_label_study(plan, inputs.reading, inputs.internal.purpose.execution)

    def fuse(self, observation: LabelStudy, run: Run) -> Result:
        """Fit the method once to all images, unless each has to be fitted alone."""
        study = with_option_files(observation, run)
        check_ratings(study.ratings, run, study.fixed_labels)
        if run.reading.flags.per_image or study.has_scans or study.legends_by_seg:
            runner = fit_separately(study, run)
        else:
            estimate = run(study)
            if isinstance(estimate, Result):  # A plugin's method may make its own.
                return estimate
            runner = LabelStudyRunner(
                plan=study.plan,
                workers=run.context.internal.workers,
                study=study,
                fit=LabelFit(ratings=study.ratings, estimate=estimate),
            )
        return StudyResult(internal=runner, **run_fields(runner.fit.estimate))

    def without_extra_evidence(self, observation: LabelStudy) -> LabelStudy:
        return observation.without_scans()

    def left_out(
        self,
        observation: LabelStudy,
        fuse: Callable[[Observation], Any],
        options: Mapping[str, Any],
    ) -> float | None:
        images = compared_cases(list(observation.images))
        return mean_of(
            mean_of(left_out_images(observation.maps_of(image), fuse)) for image in images
        )

    def rater_agreement(self, observation: LabelStudy) -> dict[tuple[str, str], float | None]:
        return pairwise_dice(observation.ratings)

    def report(self, result: StudyResult, background: Any) -> list[Section]:
        from fusion.kinds.label_studies.report import label_study_sections
        from fusion.report.backgrounds import background_reading

        return label_study_sections(result, background, background_reading())
