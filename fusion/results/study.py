"""A fused study. Images are painted one at a time, when they are asked for."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from fusion import notices
from fusion.errors import FusionError, OptionError
from fusion.execution import Workers
from fusion.io import bids_out
from fusion.io.csv_out import write_table
from fusion.io.outputs import Outputs
from fusion.io.study_cache import CACHE
from fusion.observations.label_maps import BACKGROUND
from fusion.observations.ratings import Label
from fusion.observations.study import Study, report_failures
from fusion.results import study_files
from fusion.results.base import as_frame
from fusion.results.estimate import LabelEstimate
from fusion.results.images import ImageResult, image_classes, legend_record, voxel_counts
from fusion.results.labels import LabelResult
from fusion.results.study_files import SIDECAR, SUMMARY, SUMMARY_COLUMNS, Painting
from fusion.text import counted, listed, natural_key


@dataclass(kw_only=True, eq=False)
class StudyResult(LabelResult):
    """`result[image]` reads that image's inputs again and gives its `ImageResult`."""

    extra_outputs: ClassVar[tuple[str, ...]] = ImageResult.extra_outputs

    _background: Label | None = field(default=BACKGROUND, repr=False)
    _study: Study = field(repr=False)
    # Each image's own fit, where raters' performance was not pooled.
    _separate: dict[str, LabelResult] = field(default_factory=dict, repr=False)
    _workers: Workers = field(default_factory=Workers, repr=False)
    # Of the last save: the images that failed, and how many were up to date already.
    _unwritten: dict[str, str] = field(default_factory=dict, repr=False)
    _kept: int = field(default=0, repr=False)

    @property
    def images(self) -> tuple[str, ...]:
        """The images that did not fail."""
        return tuple(image for image in self._study.tables if image not in self._unwritten)

    @property
    def failed(self) -> dict[str, str]:
        """Why each image that could not be read, fused or written failed."""
        return {**self._study.failed, **self._unwritten}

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
            _maps=self._study.images[image].load(),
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
        if len(self.images) > 1 or self.failed:
            raise OptionError("The study has several images: use result[image].labels.")
        return self[self.images[0]].labels

    def _headline(self) -> list[str]:
        extra = {"up to date already": self._kept, "failed": len(self.failed)}
        counts = [f"{count:,} {what}" for what, count in extra.items() if count]
        return [counted(len(self.images), "image"), *counts, *super()._headline()]

    def _summary_columns(self) -> dict[str, list[Any]]:
        rows: list[list[Any]] = [
            [image, "failed", *[None] * 5, why] for image, why in self.failed.items()
        ]
        for image in self.images:
            fit, table, about = (
                self._fit_of(image),
                self._study.tables[image],
                self._study.images[image],
            )
            counts = voxel_counts(fit._ratings, table)
            figures = (
                len(set(table.raters)),
                int(counts["fused"]),
                int(counts["disputed"]),
                fit.ties,
            )
            rows.append([image, "done", about.stem + about.ending, *figures, None])
        rows.sort(key=lambda row: natural_key(row[0]))
        return {name: [row[i] for row in rows] for i, name in enumerate(SUMMARY_COLUMNS)}

    def to_frame(self) -> Any:
        """A row for each image, as in summary.csv."""
        return as_frame(self._summary_columns())

    def summary(self) -> dict[str, Any]:
        images = {}
        for image in self.images:
            fit = self._fit_of(image)
            images[image] = {
                "file": self._study.images[image].stem + self._study.images[image].ending,
                "ties": fit.ties,
                **voxel_counts(fit._ratings, self._study.tables[image]),
                "probability_classes": image_classes(fit._ratings, self._study.tables[image]),
            }
            if image in self._separate:
                images[image] |= {
                    **LabelResult.summary(fit),
                    **fit._run(),
                    "raters": fit._rater_records(),
                }
        legend = legend_record(self._study.legends, self.classes)
        return {
            "kind": "study",
            **super().summary(),
            "legend": legend,
            "images": images,
            "failed": self.failed,
        }

    def save(self, path: Any, **extras: Any) -> None:
        """Write a folder of images, or for a one-image study an image file if `path` names one."""
        if study_files.is_one_file(self._study, path):
            self[self.images[0]].save(path, **extras)
        else:
            super().save(path, **extras)

    def _stage(self, outputs: Outputs, path: Path, extras: dict[str, Path]) -> Path:
        """Images are committed one by one. The sidecar comes last, so it marks a finished run."""
        study, folders = self._study, [path, *extras.values()]
        for folder in folders:
            outputs.make_folder(folder)
        with notices.recording(self.warnings):
            study_files.warn_of_leftovers(study, path, extras)
        (path / SIDECAR).unlink(missing_ok=True)
        for folder in dict.fromkeys(folders) if study.datasets else ():
            labels = sorted({*self.classes, *(v for t in study.tables.values() for v in t.fixed)})
            if (undecided := self.options.get("undecided")) is not None:
                labels.append(int(undecided))
            bids_out.write_dataset(folder, study.datasets, self.method, labels, study.legends)
        whole = {name: folder.absolute() for name, folder in extras.items()}
        jobs = (self._painting(image, path.absolute(), whole) for image in study.tables)
        outcomes = list(
            self._workers.attempt(study_files.paint, jobs, "Writing images", len(study.tables))
        )
        study_files.sweep(
            {(f / about.stem).parent for f in folders for about in study.images.values()}
        )
        failures = {
            i: o for i, o in zip(study.tables, outcomes, strict=True) if isinstance(o, FusionError)
        }
        with notices.recording(self.warnings):
            self._unwritten = report_failures(failures, len(outcomes) - len(failures))
        self._kept = outcomes.count(False)
        write_table(outputs.stage(path / SUMMARY), self._summary_columns())
        return path / SIDECAR

    def _painting(self, name: str, path: Path, extras: dict[str, Path]) -> Painting:
        fit, image = self._fit_of(name), self._study.images[name]
        # Without the raters' matrices, which are large and play no part in painting.
        ratings = replace(fit._ratings, rater_prior=None)
        estimate = LabelEstimate(fit._estimate.posterior, refine=fit._estimate.refine)
        targets = study_files.targets_of(image, path, extras)
        return Painting(name, image, ratings, estimate, fit.options, targets, path / CACHE)

    def _check(self, path: Path, extras: dict[str, Path]) -> None:
        study_files.check_study_outputs(self._study, path, extras, self._provenance.files)
