"""The declarations of probability maps, for one image and for many."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import FusionError, InputError
from fusion.core.interfaces import Observation, Score
from fusion.core.running import Run
from fusion.files.reading import Reading, describe_source, is_path
from fusion.kinds.f_score import mean_of
from fusion.kinds.images.compare import dice_between
from fusion.kinds.images.kind import IMAGE_FLAGS, ImagesKind, image_flag
from fusion.kinds.images.score import ImagePair
from fusion.kinds.inputs import Inputs
from fusion.kinds.probabilities.fusing import fuse_probabilities
from fusion.kinds.probabilities.nnunet import segmentation_beside
from fusion.kinds.probabilities.observation import Probabilities
from fusion.kinds.probabilities.read import read_probabilities
from fusion.kinds.probabilities.result import ProbabilityResult
from fusion.kinds.probabilities.study import ProbabilityStudy, ProbabilityStudyResult
from fusion.kinds.ratings.score import Dice
from fusion.kinds.ratings.simulate import sample_labels
from fusion.kinds.result import Result
from fusion.kinds.studies import painting
from fusion.kinds.studies.folders import are_rater_folders, folder_sources
from fusion.kinds.studies.observation import output_names, report_failures
from fusion.kinds.studies.score import scores_over_images
from fusion.report.page import Section

_SHARED = ("mask", "resample", "reference", "segment", "label_names", "rename")


class ProbabilitiesKind(ImagesKind):
    name = "probabilities"
    observation, result = Probabilities, ProbabilityResult
    reduces_to = ()  # type: ignore[assignment]
    flags = (
        *(flag for flag in IMAGE_FLAGS if flag.name in _SHARED),
        image_flag("soft", bool, "The inputs are probabilities, with classes on the last axis."),
    )
    precedence = 48

    def recognises(self, inputs: Inputs) -> bool:
        return bool(inputs.reading.flags.soft) and super().recognises(inputs)

    def read(self, inputs: Inputs) -> Observation:
        if len(inputs.sources) == 1:
            name = describe_source(inputs._first)
            raise InputError(f"{name} is only one image. Give two or more, one for each rater.")
        return read_probabilities(inputs.sources, inputs.reading)

    def fuse(self, observation: Any, run: Run) -> Result:
        return fuse_probabilities(observation, run)

    def recognises_result(self, saved: Inputs) -> bool:
        return False  # once saved, it is a label image like any other

    def _plainer(self, observation: Any) -> Observation:
        return observation._as_labels()

    def left_out(
        self, observation: Any, fuse: Callable[[Observation], Any], options: Mapping[str, Any]
    ) -> float | None:
        return left_out_models(observation, fuse)

    def report(self, result: Any, background: Any) -> list[Section]:
        from fusion.kinds.probabilities.report import probability_sections
        from fusion.report.backgrounds import viewing

        return probability_sections(result, background, viewing())

    def sample(self) -> Observation | None:
        one_hot = [np.eye(3)[labels] for labels in sample_labels()]
        sources = [(str(n), 0.1 + 0.7 * chances) for n, chances in enumerate(one_hot, 1)]
        return read_probabilities(sources, Reading())

    def sample_pairs(self) -> list[ImagePair]:
        return []

    def faults(self, observation: Any, fuse: Callable[[Observation], Any]) -> Any:
        return iter(())


class ProbabilityStudiesKind(ProbabilitiesKind):
    name = "studies of probabilities"
    observation, result = ProbabilityStudy, ProbabilityStudyResult  # type: ignore[assignment]
    precedence = 47
    writes_folder = True

    def recognises(self, inputs: Inputs) -> bool:
        if not inputs.reading.flags.soft:
            return False
        return are_rater_folders(inputs.sources) or inputs._has("rater", "path")

    def read(self, inputs: Inputs) -> Observation:
        from fusion.kinds.studies.read import table_sources  # imports pandas

        reading = inputs.reading
        if inputs._table is None:
            sources, failed = folder_sources(inputs.sources, reading), dict[str, FusionError]()
        else:
            sources, failed = table_sources(inputs._table, reading)
        kept = {
            image: [(rater, path.absolute()) for rater, path in own]
            for image, own in sources.items()
            if image not in failed
        }
        beside = {path: segmentation_beside(path) for own in kept.values() for _, path in own}
        reading.files += [*beside, *filter(None, beside.values())]
        files = {
            k: v
            for k, v in reading.flags.given().items()
            if k in ("mask", "reference", "label_names")
        }
        paths = {name: Path(value).absolute() for name, value in files.items() if is_path(value)}
        reading.files += paths.values()
        names = output_names(
            {i: beside[own[0][1]] or own[0][1] for i, own in kept.items()}, inputs._table is None
        )
        return ProbabilityStudy(
            kept, names, reading.flags.changed(**paths), report_failures(failed, len(kept))
        )

    def check_outputs(
        self, observation: Any, path: Path, extras: dict[str, Path], inputs: list[Path]
    ) -> None:
        painting.check_folder_outputs(observation.images, path, extras, inputs)

    def fuse(self, observation: Any, run: Run) -> Result:
        return ProbabilityStudyResult(_study=observation, _using=run, method=run.fuser.name)

    def score(
        self, result: Any, truth: Any, reading: Reading, evaluate: Callable[[Any], dict[str, Score]]
    ) -> dict[str, Score]:
        return scores_over_images(result, truth, reading, evaluate)

    def _plainer(self, observation: Any) -> Observation:
        return observation

    def left_out(
        self, observation: Any, fuse: Callable[[Observation], Any], options: Mapping[str, Any]
    ) -> float | None:
        return mean_of(
            left_out_models(observation.read(i), fuse) for i in [*observation.images][:10]
        )

    def agreement(self, one: Any, other: Any, options: Mapping[str, Any]) -> float | None:
        return mean_of(dice_between(one[image], other[image]) for image in one.images)

    def rater_agreement(self, observation: Any) -> dict[tuple[str, str], float | None]:
        return {}

    def image_names(self, observation: Any) -> list[str]:
        return list(observation.images)

    def report(self, result: Any, background: Any) -> list[Section]:
        from fusion.kinds.probabilities.report import study_sections
        from fusion.report.backgrounds import viewing

        return study_sections(result, background, viewing())

    def sample(self) -> None:
        return None


def left_out_models(given: Probabilities, fuse: Callable[[Observation], Any]) -> float | None:
    """The mean Dice of each rater's likeliest labels with the fusion of the others."""
    scores = []
    for rater in given.raters if len(given.raters) > 1 else ():
        rest = replace(given, raters=tuple(other for other in given.raters if other != rater))
        pair = ImagePair(fuse(rest).labels, given._labels_of(rater), grid=given.grid)
        scores.append(Dice().evaluate(pair, None).value)
    return mean_of(scores)
