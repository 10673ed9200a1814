"""A fused study. Images are painted one at a time, when they are asked for."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fusion.core import notices
from fusion.core.errors import EstimateWarning, FusionError, OptionError
from fusion.core.text import counted, listed, natural_key
from fusion.core.workers import Workers
from fusion.files.outputs import Outputs
from fusion.files.staging import clear_abandoned
from fusion.formats.tables.writing import write_table
from fusion.kinds.atlases.result import weight_table, with_weights
from fusion.kinds.images.result import (
    ImageResult,
    image_classes,
    image_result,
    legend_record,
    overlap_table,
    voxel_counts,
)
from fusion.kinds.ratings.labels import LabelResult
from fusion.kinds.ratings.overlaps import Overlaps, VoteGap
from fusion.kinds.ratings.performance import RaterPerformance
from fusion.kinds.result import Shown, as_frame
from fusion.kinds.studies import bids_out, painting, upkeep
from fusion.kinds.studies.cache import CACHE
from fusion.kinds.studies.observation import Study, report_failures
from fusion.kinds.studies.painting import SUMMARY, SUMMARY_COLUMNS, ImageFigures, Painting

_COUNTS = ("fused", "disputed", "ties", "differ_from_vote")
_MOST_DOUBTED = 10  # images whose warnings are given one by one

if TYPE_CHECKING:
    import pandas as pd


@dataclass(kw_only=True, eq=False)
class StudyResult(LabelResult):
    """`result[image]` reads that image's inputs again and gives its `ImageResult`."""

    extra_outputs: ClassVar[tuple[str, ...]] = ImageResult.extra_outputs

    _study: Study = field(repr=False)
    # Each image's own fit, where raters' performance was not pooled.
    _separate: dict[str, LabelResult] = field(default_factory=dict, repr=False)
    _workers: Workers = field(default_factory=Workers, repr=False)
    # Of the last save: the images that failed, and how many were up to date already.
    _unwritten: dict[str, str] = field(default_factory=dict, repr=False)
    _kept: int = field(default=0, repr=False)
    # Filled in by saving, or else by painting each image for its figures alone.
    _measured: dict[str, ImageFigures] = field(default_factory=dict, repr=False)
    _records: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)

    @property
    def images(self) -> tuple[str, ...]:
        """The images that did not fail."""
        return tuple(image for image in self._study.tables if image not in self._unwritten)

    @property
    def failed(self) -> dict[str, str]:
        """Why each image that could not be read, fused or written failed."""
        return {**self._study.failed, **self._unwritten}

    @property
    def _figures(self) -> dict[str, ImageFigures]:
        if wanted := [image for image in self.images if image not in self._measured]:
            jobs = map(self._painting, wanted)
            found = self._workers.attempt(painting.measure, jobs, "Measuring", len(wanted))
            self._unwritten |= self._keep_figures(dict(zip(wanted, found, strict=True)))
        return {image: self._measured[image] for image in self.images}

    def _keep_figures(self, outcomes: dict[str, Any]) -> dict[str, str]:
        """Returns why the others failed."""
        failures = {i: o for i, o in outcomes.items() if isinstance(o, FusionError)}
        self._measured |= {i: o for i, o in outcomes.items() if i not in failures}
        with notices.recording(self.warnings):
            return report_failures(failures, len(self._measured.keys() - failures.keys()))

    @cached_property
    def _overlaps(self) -> Overlaps:
        return Overlaps.pooled((f.overlaps for f in self._figures.values()), self._ratings)

    @cached_property
    def _vote_gap(self) -> VoteGap:
        gaps = [figures.vote_gap for figures in self._figures.values()]
        return VoteGap(sum(gap.differ for gap in gaps), sum(gap.overruled for gap in gaps))

    def _review(self) -> None:
        doubted = {image: f.doubts for image, f in self._figures.items() if f.doubts}
        with notices.recording(self.warnings):
            for image in list(doubted)[:_MOST_DOUBTED]:
                for doubt in doubted.pop(image):
                    notices.warn(f"Image {image}: {doubt}", EstimateWarning)
            if doubted:
                more = counted(len(doubted), "more image")
                notices.warn(f"The sidecar has such warnings for {more}.", EstimateWarning)

    def _failures(self) -> dict[str, str]:
        return self.failed

    def _shown_parts(self) -> Shown:
        header = ["image", "status", "raters", "disputed", "ties", "differ_from_vote"]
        rows = zip(*self._summary_columns(header).values(), strict=True)
        failed_first = sorted(rows, key=lambda row: row[1] == "done")
        return header, failed_first if len(failed_first) > 1 else [], ""

    def _shown_raters(self) -> Shown:
        shown = overlap_table(self)
        return weight_table(shown, self.raters) if self._study.has_scans else shown

    @cached_property
    def raters(self) -> dict[str, RaterPerformance]:
        if not self._study.has_scans:
            return super().raters
        weights = defaultdict(list)
        for figures in self._figures.values():
            for rater, weight in figures.details.get("weights", {}).items():
                weights[rater].append(weight)
        return with_weights(super().raters, {r: fmean(own) for r, own in weights.items()}, {})

    def _fit_of(self, image: str) -> LabelResult:
        """One image's share of the result, without its voxels."""
        if image in self._separate:
            return self._separate[image]
        items = self._study.items_of(image)
        return LabelResult(
            _ratings=replace(self._ratings.take(items), counts=self._study.tables[image].counts),
            _estimate=self._estimate._of_items(items),
            **self._run(),
        )

    def __getitem__(self, image: str) -> ImageResult:
        if image not in self._study.tables:
            raise OptionError(f"The study has no image {image!r}. It has {listed(self.images)}.")
        fit = self._fit_of(image)
        return image_result(
            self._study.images[image].load(),
            _ratings=fit._ratings,
            _estimate=fit._estimate,
            _pooled=None if self._separate else self,
            warnings=self.warnings,
            _provenance=self._provenance,
            **fit._run(),
        )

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

    def _image_records(self) -> dict[str, dict[str, Any]]:
        """What the sidecar, summary.csv and the terminal say of each image."""
        for image, figures in self._figures.items():
            if image not in self._records:
                self._records[image] = self._image_record(image, figures)
        return {image: self._records[image] for image in self.images}

    def _image_record(self, image: str, figures: ImageFigures) -> dict[str, Any]:
        fit, table = self._fit_of(image), self._study.tables[image]
        record: dict[str, Any] = {
            "file": self._study.images[image].stem + self._study.images[image].ending,
            "ties": fit.ties,
            **figures.vote_gap.record(),
            **voxel_counts(fit._ratings, table),
            "probability_classes": image_classes(fit._ratings, table),
            "warnings": figures.doubts,
        }
        if image in self._separate:
            fit._overlaps = figures.overlaps
            record |= {"classes": fit.classes, **fit._run(), "raters": fit._rater_records()}
        if figures.details:
            record["details"] = record.get("details", {}) | figures.details
        if scans := self._study.images[image].scans:
            record["scans"] = scans
        return record

    def _summary_columns(self, names: Sequence[str] = SUMMARY_COLUMNS) -> dict[str, list[Any]]:
        rows = {
            image: {
                **{name: int(record[name]) for name in _COUNTS},
                "status": "done",
                "file": record["file"],
                "raters": len(set(self._study.tables[image].raters)),
            }
            for image, record in self._image_records().items()
        }
        rows |= {image: {"status": "failed", "error": why} for image, why in self.failed.items()}
        ordered = [{"image": image, **rows[image]} for image in sorted(rows, key=natural_key)]
        return {name: [row.get(name) for row in ordered] for name in names}

    def to_frame(self) -> "pd.DataFrame":
        """A row for each image, as in summary.csv."""
        return as_frame(self._summary_columns())

    def summary(self) -> dict[str, Any]:
        images = self._image_records()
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
        if painting.is_one_file(self._study, path):
            self._review()
            self[self.images[0]].save(path, **extras)
        else:
            with upkeep.claimed(Path(path)):
                super().save(path, **extras)

    def _stage(self, outputs: Outputs, path: Path, extras: dict[str, Path]) -> Path:
        """Images are committed one by one. The sidecar comes last, so it marks a finished run."""
        study, folders = self._study, [path, *extras.values()]
        for folder in folders:
            outputs.make_folder(folder)
        with notices.recording(self.warnings):
            painting.warn_of_leftovers(study.images, path, extras)
        (path / upkeep.SIDECAR).unlink(missing_ok=True)
        for folder in dict.fromkeys(folders) if study.datasets else ():
            labels = sorted({*self.classes, *(v for t in study.tables.values() for v in t.fixed)})
            if (undecided := self.options.get("undecided")) is not None:
                labels.append(int(undecided))
            tables = study.legends_by_seg or {"": study.legends}
            bids_out.write_dataset(folder, study.datasets, self.method, labels, tables)
        whole = {name: folder.absolute() for name, folder in extras.items()}
        jobs = (self._painting(image, path.absolute(), whole) for image in study.tables)
        outcomes = list(
            self._workers.attempt(painting.paint, jobs, "Writing images", len(study.tables))
        )
        for folder in {(f / a.stem).parent for f in folders for a in study.images.values()}:
            clear_abandoned(folder)  # what killed runs and workers had begun to write
        self._unwritten = self._keep_figures(dict(zip(study.tables, outcomes, strict=True)))
        self._kept = sum(figures.was_up_to_date for figures in self._figures.values())
        self._review()
        write_table(outputs.stage(path / SUMMARY), self._summary_columns())
        return path / upkeep.SIDECAR

    def _painting(
        self, name: str, path: Path | None = None, extras: dict[str, Path] | None = None
    ) -> Painting:
        fit, image = self._fit_of(name), self._study.images[name]
        # Without the raters' matrices, which are large and play no part in painting.
        ratings = replace(fit._ratings, rater_prior=None)
        estimate = fit._estimate._of_items()
        targets = {} if path is None else painting.targets_of(image, path, extras or {})
        cache = (path or Path()) / CACHE
        check_volumes = bool(fit.details.get("check_volumes"))
        return Painting(
            name, image, ratings, estimate, fit.method, fit.options, check_volumes, targets, cache
        )

    def _check(self, path: Path, extras: dict[str, Path]) -> None:
        painting.check_study_outputs(self._study, path, extras, self._provenance.files)
