"""A fused study. Images are painted one at a time, when they are asked for."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from fusion.errors import OptionError, OutputError
from fusion.io import sidecar
from fusion.io.file_names import file_stems
from fusion.io.images import image_ending
from fusion.io.outputs import Outputs
from fusion.notices import progress, reporting_progress
from fusion.observations.label_maps import BACKGROUND
from fusion.observations.ratings import Label
from fusion.observations.study import Study
from fusion.results.estimate import LabelEstimate
from fusion.results.images import ImageResult, image_classes, legend_record, voxel_counts
from fusion.results.labels import LabelResult
from fusion.text import counted, listed

SIDECAR = "fusion.json"


@dataclass(kw_only=True, eq=False)
class StudyResult(LabelResult):
    """`result[image]` reads that image's inputs again and gives its `ImageResult`."""

    extra_outputs: ClassVar[tuple[str, ...]] = ImageResult.extra_outputs

    _background: Label | None = field(default=BACKGROUND, repr=False)
    _study: Study = field(repr=False)
    # Each image's own fit, where raters' performance was not pooled.
    _separate: dict[str, LabelResult] = field(default_factory=dict, repr=False)

    @property
    def images(self) -> tuple[str, ...]:
        return tuple(self._study.tables)

    @property
    def failed(self) -> dict[str, str]:
        """Why each image that could not be fused failed."""
        return {}

    def _fit_of(self, image: str) -> LabelResult:
        """One image's share of the result, without its voxels."""
        if image in self._separate:
            return self._separate[image]
        items = self._study.items_of(image)
        fit = LabelResult(
            _ratings=replace(self._ratings.take(items), counts=self._study.tables[image].counts),
            _estimate=LabelEstimate(self._estimate.posterior[items], refine=self._estimate.refine),
            **self._run(),
        )
        fit.raters = self.raters
        return fit

    def __getitem__(self, image: str) -> ImageResult:
        if image not in self._study.tables:
            raise OptionError(f"The study has no image {image!r}. It has {listed(self.images)}.")
        fit = self._fit_of(image)
        result = ImageResult(
            _maps=self._study.load(image),
            _ratings=fit._ratings,
            _estimate=fit._estimate,
            warnings=self.warnings,
            _provenance=self._provenance,
            **fit._run(),
        )
        result.raters = fit.raters
        return result

    @cached_property
    def labels(self) -> np.ndarray:
        """The labels of a one-image study."""
        if len(self.images) > 1:
            raise OptionError("The study has several images: use result[image].labels.")
        return self[self.images[0]].labels

    def _headline(self) -> list[str]:
        return [counted(len(self.images), "image"), *super()._headline()]

    def summary(self) -> dict[str, Any]:
        stems, images = file_stems(self.images), {}
        for image in self.images:
            fit = self._fit_of(image)
            images[image] = {
                "file": stems[image] + self._study.endings[image],
                "ties": fit.ties,
                **voxel_counts(fit._ratings, self._study.tables[image]),
                "probability_classes": image_classes(fit._ratings, self._study.tables[image]),
            }
            if image in self._separate:
                images[image] |= {
                    **LabelResult.summary(fit),
                    **{key: value for key, value in fit._run().items() if key != "options"},
                    "raters": fit._rater_records(),
                }
        legend = legend_record(self._study.legends, self.classes)
        return {"kind": "study", **super().summary(), "legend": legend, "images": images}

    def save(self, path: Any, **extras: Any) -> None:
        """Write a folder of images, or for a one-image study an image file if `path` names one."""
        if image_ending(path) and len(self.images) == 1:
            self[self.images[0]].save(path, **extras)
        else:
            super().save(path, **extras)

    def _stage(self, outputs: Outputs, path: Path, extras: dict[str, Path]) -> Path:
        for done, (image, targets) in enumerate(_targets(self._study, path, extras).items(), 1):
            for target in targets.values():
                outputs.make_folder(target.parent)
            staged = {name: outputs.stage(target) for name, target in targets.items()}
            with reporting_progress(None):
                self[image].write(staged.pop("labels"), **staged)
            progress("Writing images", done, len(self.images))
        return path / SIDECAR

    def _check(self, path: Path, extras: dict[str, Path]) -> None:
        check_study_outputs(self._study, path, extras, self._provenance.files)


def _ending(output: str, of_labels: str) -> str:
    if output == "probabilities":
        return ".nii.gz"
    for_fractions = {".seg.nrrd": ".nrrd", ".png": ".tif", ".annot": ".gii", ".label.gii": ".gii"}
    return for_fractions.get(of_labels, of_labels) if output == "confidence" else of_labels


def _targets(study: Study, path: Path, extras: dict[str, Path]) -> dict[str, dict[str, Path]]:
    """Each image's files. Every kind of image goes in a folder of its own."""
    folders = {"labels": path, **{name: p for name, p in extras.items() if name != "raters"}}
    return {
        image: {
            name: folder / (stem + _ending(name, study.endings[image]))
            for name, folder in folders.items()
        }
        for image, stem in file_stems(study.tables).items()
    }


def check_study_outputs(
    study: Study, path: Path, extras: dict[str, Path], inputs: list[Path]
) -> None:
    if image_ending(path) and len(study.tables) == 1:
        ImageResult._check_outputs(path, extras, inputs)
        return
    StudyResult._check_extras(extras)
    folders = [path, *(folder for name, folder in extras.items() if name != "raters")]
    for folder in folders:
        if image_ending(folder) or folder.suffix.lower() in (".csv", ".json"):
            raise OutputError(f"{folder}: a study's images go in a folder. Name one.")
    files = [
        file for targets in _targets(study, path, extras).values() for file in targets.values()
    ]
    others = [extras["raters"]] if "raters" in extras else []
    Outputs(inputs).check([*files, *others, path / SIDECAR], new_folders=folders)
    sidecar.check_replaceable(path / SIDECAR)
