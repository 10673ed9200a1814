"""The steps of reading, fusing, scoring and reporting probabilities."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.interfaces import Observation
from fusion.files.reading import Reading, describe_source
from fusion.kinds.f_score import mean_of
from fusion.kinds.images.compare import mean_dice
from fusion.kinds.images.kind import ImagesKind
from fusion.kinds.images.score import ImagePair
from fusion.kinds.inputs import Inputs
from fusion.kinds.probabilities.declaration import ProbabilitiesDeclaration
from fusion.kinds.probabilities.fusing import fuse_probabilities
from fusion.kinds.probabilities.nnunet import segmentation_beside
from fusion.kinds.probabilities.observation import Probabilities, as_label_maps, rater_labels
from fusion.kinds.probabilities.read import read_probabilities
from fusion.kinds.probabilities.result import ProbabilityResult
from fusion.kinds.ratings.simulate import sample_labels
from fusion.kinds.result import Result
from fusion.kinds.run import Run
from fusion.report.page import Section


class ProbabilitiesKind(ProbabilitiesDeclaration, ImagesKind):
    """Images that are given with --soft."""

    observation = Probabilities
    result = ProbabilityResult
    reduces_to = ()  # type: ignore[assignment]

    def read(self, inputs: Inputs) -> Observation:
        if len(inputs.sources) == 1 and not inputs.internal.purpose.is_case_of_study:
            name = describe_source(inputs.internal.first_source)
            raise InputError(f"{name} is only one image. Give two or more, one for each rater.")
        return read_probabilities(inputs.sources, inputs.reading)

    def fuse(self, observation: Any, run: Run) -> Result:
        return fuse_probabilities(observation, run)

    def companion_files(self, source: Path) -> list[Path]:
        segmentation = segmentation_beside(source)
        return [] if segmentation is None else [segmentation]

    def case_ending(self, output: str, source: Path) -> str:
        """Give the result of nnU-Net's archive the format of the segmentation beside it."""
        return super().case_ending(output, segmentation_beside(source) or source)

    def recognises_result(self, saved: Inputs) -> bool:
        return False  # Once it is saved, the result is a label image like any other.

    def pair(self, result: Any, truth: Any, reading: Reading) -> ImagePair:
        """Score a result by its labels, as a label image is scored."""
        if isinstance(result, ProbabilityResult):
            result = result.internal.label_volume()
        return super().pair(result, truth, reading)

    def without_extra_evidence(self, observation: Any) -> Observation:
        return as_label_maps(observation)

    def left_out(
        self, observation: Any, fuse: Callable[[Observation], Any], options: Mapping[str, Any]
    ) -> float | None:
        return left_out_models(observation, fuse)

    def report(self, result: Any, background: Any) -> list[Section]:
        from fusion.kinds.probabilities.report import probability_sections
        from fusion.report.backgrounds import background_reading

        return probability_sections(result, background, background_reading())

    def sample(self) -> Observation | None:
        """Make models of three classes, which give their own label 0.8 and each other 0.1."""
        sources = []
        for number, labels in enumerate(sample_labels(), 1):
            one_hot = np.eye(3)[labels]
            sources.append((str(number), 0.1 + 0.7 * one_hot))
        return read_probabilities(sources, Reading())

    def sample_pairs(self) -> list[ImagePair]:
        return []

    def faults(self, observation: Any, fuse: Callable[[Observation], Any]) -> Iterator[str]:
        """Find none. The checks of label images are of `refine`, which is not used here."""
        return iter(())


def left_out_models(
    probabilities: Probabilities, fuse: Callable[[Observation], Any]
) -> float | None:
    """Return the mean Dice of each rater's likeliest labels with the fusion of the others."""
    if len(probabilities.raters) < 2:
        return None
    scores = []
    for rater in probabilities.raters:
        others = tuple(other for other in probabilities.raters if other != rater)
        fused_labels = fuse(replace(probabilities, raters=others)).labels
        pair = ImagePair(fused_labels, rater_labels(probabilities, rater), grid=probabilities.grid)
        scores.append(mean_dice(pair))
    return mean_of(scores)
