"""The declaration of studies: label images, many at a time."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from fusion.core.errors import OptionError
from fusion.core.interfaces import Observation, Score
from fusion.core.running import Run
from fusion.files.reading import Reading
from fusion.formats.images.label_names import start_legends
from fusion.formats.tables.flags import REPEATS
from fusion.kinds.f_score import mean_of
from fusion.kinds.images.compare import dice_between, left_out_images
from fusion.kinds.images.kind import IMAGE_FLAGS, ImagesKind, image_flag
from fusion.kinds.images.pairing import image_pair
from fusion.kinds.images.score import ImagePair
from fusion.kinds.inputs import Inputs, is_folder
from fusion.kinds.ratings.checks import check_ratings
from fusion.kinds.ratings.kind import EVIDENCE_FLAGS
from fusion.kinds.ratings.priors import earlier_raters
from fusion.kinds.result import Result
from fusion.kinds.studies.bids_in import is_bids, read_bids
from fusion.kinds.studies.folders import are_rater_folders, folder_sources
from fusion.kinds.studies.further import with_option_files
from fusion.kinds.studies.observation import Study
from fusion.kinds.studies.painting import check_study_outputs
from fusion.kinds.studies.per_image import fuse_separately
from fusion.kinds.studies.read_images import read_images
from fusion.kinds.studies.result import StudyResult
from fusion.kinds.studies.score import has_many_truths, scores_over_images
from fusion.report.page import Section

_COMPARED_IMAGES = 10


class StudiesKind(ImagesKind):
    name = "studies"
    observation, result = Study, StudyResult
    flags = (
        *IMAGE_FLAGS,
        *EVIDENCE_FLAGS,
        REPEATS,
        image_flag("per_image", bool, "In a study, rate the raters on each image separately."),
        image_flag(
            "rater_entity",
            Literal["desc", "seg"],
            "In BIDS folders, the entity that names the rater.",
            "desc|seg",
        ),
    )
    table_help = "image,rater,path for a study"
    precedence = 50
    writes_folder = True

    def recognises(self, inputs: Inputs) -> bool:
        if not inputs._has("rater", "path"):
            return are_rater_folders(inputs.sources) or _are_bids(inputs)
        if {"target", "scans"} & inputs.reading.flags.given().keys():
            raise OptionError("A study table names its scans in the columns target and scan.")
        return True

    def read(self, inputs: Inputs) -> Study:
        from fusion.kinds.studies.read import known_images, read_study

        table, reading = inputs._table, inputs.reading
        start_legends(reading)
        earlier = earlier_raters(reading)
        if table is not None:
            study = read_study(table, reading)
        elif _are_bids(inputs):
            study = read_bids(inputs.sources, reading)
        else:
            sources = folder_sources(inputs.sources, reading)
            known = known_images(reading.flags.known, list(sources), reading)
            study = read_images(sources, known, reading, are_paths=True)
        return replace(study, earlier=earlier)

    def check_outputs(
        self, observation: Study, path: Path, extras: dict[str, Path], inputs: list[Path]
    ) -> None:
        check_study_outputs(observation, path, extras, inputs)

    def fuse(self, observation: Study, run: Run) -> Result:
        study = with_option_files(observation, run)
        fixed = {label for table in study.tables.values() for label in table.fixed}
        check_ratings(study.ratings, run, fixed)
        if run.reading.flags.per_image or study.has_scans or study.legends_by_seg:
            result = fuse_separately(study, run)
        elif isinstance(estimate := run(study), Result):
            return estimate
        else:
            result = StudyResult(
                _study=study, _ratings=study.ratings, _estimate=estimate, **estimate._run()
            )
        result._workers = run.context._workers
        return result

    def recognises_result(self, saved: Inputs) -> bool:
        return is_folder(saved._first)

    def score(
        self, result: Any, truth: Any, reading: Reading, evaluate: Callable[[Any], dict[str, Score]]
    ) -> dict[str, Score]:
        if has_many_truths(result, truth):
            return scores_over_images(result, truth, reading, evaluate)
        return evaluate(image_pair(result[result.images[0]], truth, reading))

    def _plainer(self, observation: Study) -> Study:
        return observation.without_scans()

    def left_out(
        self, observation: Study, fuse: Callable[[Observation], Any], options: Mapping[str, Any]
    ) -> float | None:
        images = list(observation.tables)
        spread = images[:: math.ceil(len(images) / _COMPARED_IMAGES)]
        return mean_of(mean_of(left_out_images(observation.maps_of(i), fuse)) for i in spread)

    def agreement(self, one: Any, other: Any, options: Mapping[str, Any]) -> float | None:
        return mean_of(dice_between(one[image], other[image]) for image in one.images)

    def image_names(self, observation: Study) -> list[str]:
        return list(observation.images)

    def report(self, result: StudyResult, background: Any) -> list[Section]:
        from fusion.kinds.studies.report import study_sections
        from fusion.report.backgrounds import viewing

        return study_sections(result, background, viewing())

    def sample(self) -> None:
        return None  # a method sees a study as ratings, or as one image at a time

    def sample_pairs(self) -> list[ImagePair]:
        return []


def _are_bids(inputs: Inputs) -> bool:
    return all(is_bids(source) for _, source in inputs.sources)
