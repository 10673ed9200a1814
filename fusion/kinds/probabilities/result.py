"""A label image that was fused from probabilities."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from fusion.core.errors import EstimateWarning, OptionError
from fusion.core.notices import warn
from fusion.core.text import counted, listed
from fusion.formats.images import itk, nifti
from fusion.formats.images.access import write_image
from fusion.formats.images.legend import Legend
from fusion.formats.images.volume import Volume
from fusion.kinds.f_score import mean_of
from fusion.kinds.images.result import ImageResult, legend_record
from fusion.kinds.probabilities.observation import Probabilities, likeliest
from fusion.kinds.result import Result
from fusion.report.presenter import Presenter, ShownTable, presenter_of


@dataclass(kw_only=True, eq=False)
class ProbabilityResult(Result):
    """As an `ImageResult`. A rater's figures are those of their likeliest labels."""

    extra_outputs: ClassVar[tuple[str, ...]] = ImageResult.extra_outputs

    _given: Probabilities = field(repr=False)
    _posterior: np.ndarray = field(repr=False)

    @cached_property
    def _decision(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return likeliest(self._posterior)

    @property
    def classes(self) -> tuple[int, ...]:
        """The labels, in the order of the probability volumes."""
        return self._given.classes

    @property
    def labels(self) -> np.ndarray:
        return self._decision[0]

    @property
    def confidence(self) -> np.ndarray:
        """The probability of each voxel's label."""
        return self._decision[1]

    @property
    def ties(self) -> int:
        """How many voxels had two or more equally likely labels. They get the lowest."""
        return int(np.count_nonzero(self._decision[2]))

    def probability(self, label: int) -> np.ndarray:
        """One label's probability at each voxel."""
        if label not in self.classes:
            raise OptionError(f"{label!r} is not a label. The labels are {listed(self.classes)}.")
        return self._posterior[..., int(label)].copy("K")

    def to_nibabel(self) -> Any:
        return nifti.to_nibabel(self.labels.copy("K"), self._given.grid)

    def to_sitk(self) -> Any:
        return itk.to_sitk(self.labels, self._given.grid)

    def _as_volume(self) -> Volume:
        return Volume("the result", self.labels, self._given.grid, self._legends())

    def _sizes(self, labels: np.ndarray) -> np.ndarray:
        """Each label's voxels, but none for the background."""
        return np.bincount(labels[labels != 0], minlength=len(self.classes))

    @cached_property
    def raters(self) -> dict[str, dict[str, Any]]:
        """Each rater's `dice` with the result, over its labels, their `volume`, and `weight`."""
        fused, weights, figures = self._sizes(self.labels), self.details.get("weights", {}), {}
        for rater in self._given.raters:
            labels = self._given._labels_of(rater)
            drawn, both = self._sizes(labels), self._sizes(labels * (labels == self.labels))
            dice = mean_of((2 * both[fused > 0] / (drawn + fused)[fused > 0]).tolist())
            figures[rater] = {
                "dice": dice,
                "volume": int(drawn.sum()),
                "weight": weights.get(rater),
            }
        return figures

    def _doubts(self) -> list[str]:
        doubts, marked = [], np.count_nonzero(self.labels)
        empty = [name for name, rater in self.raters.items() if not rater["volume"]]
        if 0 < len(empty) < len(self.raters):
            doubts.append(f"These raters find nothing but background: {listed(empty)}.")
        elif not (empty or marked):
            doubts.append("The result is empty, although every rater found something.")
        dice = {name: r["dice"] for name, r in self.raters.items() if r["volume"] and marked}
        if odd := [name for name, own in dice.items() if own < 0.25 * max(dice.values())]:
            doubts.append(
                f"These raters hardly overlap the result: {listed(odd)}. Check the order of their "
                "classes and of their axes."
            )
        if self.ties > max(marked / 10, 20):
            doubts.append(
                f"{counted(self.ties, 'voxel')} tie, and have the lowest of their labels."
            )
        return doubts

    def _legends(self) -> dict[int, Legend]:
        return {v: legend for v, legend in self._given.legends.items() if v in self.classes}

    def summary(self) -> dict[str, Any]:
        volumes = self._sizes(self.labels)
        volumes[0] = self.labels.size - volumes.sum()
        return {
            "kind": "probabilities",
            "classes": self.classes,
            "ties": self.ties,
            "shape": self._given.grid.shape,
            "volumes": dict(zip(self.classes, volumes, strict=True)),
            "probability_classes": self.classes,
            "legend": legend_record(self._given.legends, self.classes),
        }

    def write(self, path: Path, **extras: Path) -> None:
        grid = self._given.grid
        write_image(path, self.labels, grid, self._legends())
        if "confidence" in extras:
            write_image(extras["confidence"], self.confidence, grid)
        if "probabilities" in extras:
            series = map(self.probability, self.classes)
            nifti.write_series(extras["probabilities"], series, len(self.classes), grid)

    @classmethod
    def check_names(cls, path: Path, extras: dict[str, Path]) -> None:
        ImageResult.check_names(path, extras)


@presenter_of.register(ProbabilityResult)
class ProbabilityPresenter(Presenter[ProbabilityResult]):
    def review(self) -> None:
        for doubt in self.result._doubts():
            warn(doubt, EstimateWarning)

    def headline(self) -> list[str]:
        return [counted(len(self.result.classes), "label"), counted(self.result.ties, "tie")]

    def raters_table(self) -> ShownTable:
        header, rows, _ = self.rater_figures()
        consensus = ["(consensus)", "", int(np.count_nonzero(self.result.labels)), ""]
        caption = "Dice and volume, in voxels, are of each rater's likeliest labels."
        return ShownTable(header, [consensus, *rows], caption)
