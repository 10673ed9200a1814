"""A label image that was fused from probabilities."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from fusion.core.errors import EstimateWarning, OptionError
from fusion.core.notices import warn
from fusion.core.result import ResultInternals, internal_field
from fusion.core.text import counted, listed
from fusion.formats.images import itk, nifti
from fusion.formats.images.access import write_image
from fusion.formats.images.legend import Legend
from fusion.formats.images.volume import Volume
from fusion.kinds.f_score import mean_of
from fusion.kinds.images.result import ImageResult, legend_record
from fusion.kinds.probabilities.observation import (
    Probabilities,
    VoxelDecision,
    likeliest,
    rater_labels,
)
from fusion.kinds.result import Result
from fusion.report.presenter import Presenter, ShownTable, presenter_of

# A rater hardly overlaps the result if their Dice is under this share of the best rater's.
_POOR_OVERLAP = 0.25
# Ties are worth a warning if they outnumber both this many voxels and a tenth of the foreground.
_FEW_TIES = 20
_FOREGROUND_PER_TIE = 10


@dataclass(kw_only=True, eq=False)
class ProbabilityFit(ResultInternals):
    """The raters' probabilities, and a method's posterior for them.

    Attributes:
        probabilities: The raters' probabilities.
        posterior: (*grid.shape, classes) The fused probabilities.
    """

    probabilities: Probabilities = field(repr=False)
    posterior: np.ndarray = field(repr=False)

    @cached_property
    def decision(self) -> VoxelDecision:
        """Each voxel's likeliest class under the posterior."""
        return likeliest(self.posterior)

    def legends(self) -> dict[int, Legend]:
        """Return the legends of the classes, without any others that --label-names lists."""
        legends = self.probabilities.legends
        return {value: legends[value] for value in legends if value in self.probabilities.classes}

    def label_volume(self) -> Volume:
        """Return the fused labels as a format would read them, so that they can be scored."""
        return Volume("the result", self.decision.labels, self.probabilities.grid, self.legends())


@dataclass(kw_only=True, eq=False)
class ProbabilityResult(Result):
    """A label image that was fused from probabilities.

    It offers the same as an `ImageResult`. A rater's figures are those of their likeliest labels.

    Example:
        >>> import numpy as np
        >>> import fusion
        >>> models = [np.array([[0.25, 0.25, 1.0]]), np.array([[0.25, 1.0, 1.0]])]
        >>> result = fusion.fuse(models, soft=True)
        >>> result.labels.tolist()
        [[0, 1, 1]]
        >>> result.probability(1).tolist()
        [[0.25, 0.625, 1.0]]
    """

    extra_outputs: ClassVar[tuple[str, ...]] = ImageResult.extra_outputs

    internal: ProbabilityFit = internal_field()

    @property
    def classes(self) -> tuple[int, ...]:
        """The labels, in the order of the probability volumes."""
        return self.internal.probabilities.classes

    @property
    def labels(self) -> np.ndarray:
        """Each voxel's label."""
        return self.internal.decision.labels

    @property
    def confidence(self) -> np.ndarray:
        """The probability of each voxel's label."""
        return self.internal.decision.confidence

    @property
    def ties(self) -> int:
        """How many voxels had two or more equally likely labels. They get the lowest."""
        return int(np.count_nonzero(self.internal.decision.is_tied))

    def probability(self, label: int) -> np.ndarray:
        """Return one label's probability at each voxel.

        Args:
            label: One of `classes`.
        """
        if label not in self.classes:
            raise OptionError(f"{label!r} is not a label. The labels are {listed(self.classes)}.")
        return self.internal.posterior[..., int(label)].copy("K")

    def to_nibabel(self) -> Any:
        """Return the labels as a nibabel image, on the inputs' grid."""
        return nifti.to_nibabel(self.labels.copy("K"), self.internal.probabilities.grid)

    def to_sitk(self) -> Any:
        """Return the labels as a SimpleITK image, on the inputs' grid."""
        return itk.to_sitk(self.labels, self.internal.probabilities.grid)

    @cached_property
    def raters(self) -> dict[str, dict[str, Any]]:
        """Each rater's mean `dice` over the result's labels, their `volume`, and their `weight`."""
        probabilities = self.internal.probabilities
        weights = self.details.get("weights", {})
        fused_sizes = self._foreground_sizes(self.labels)
        is_in_result = fused_sizes > 0
        figures = {}
        for rater in probabilities.raters:
            labels = rater_labels(probabilities, rater)
            rater_sizes = self._foreground_sizes(labels)
            overlaps = self._foreground_sizes(labels * (labels == self.labels))
            dice = 2 * overlaps[is_in_result] / (rater_sizes + fused_sizes)[is_in_result]
            figures[rater] = {
                "dice": mean_of(dice.tolist()),
                "volume": int(rater_sizes.sum()),
                "weight": weights.get(rater),
            }
        return figures

    def _foreground_sizes(self, labels: np.ndarray) -> np.ndarray:
        """Count the voxels of each class in an image. The background's count is left at 0."""
        return np.bincount(labels[labels != 0], minlength=len(self.classes))

    def summary(self) -> dict[str, Any]:
        probabilities = self.internal.probabilities
        volumes = self._foreground_sizes(self.labels)
        volumes[0] = self.labels.size - volumes.sum()
        return {
            "kind": "probabilities",
            "classes": self.classes,
            "ties": self.ties,
            "shape": probabilities.grid.shape,
            "volumes": dict(zip(self.classes, volumes, strict=True)),
            "probability_classes": self.classes,
            "legend": legend_record(probabilities.legends, self.classes),
        }

    def write(self, path: Path, **extras: Path) -> None:
        grid = self.internal.probabilities.grid
        write_image(path, self.labels, grid, self.internal.legends())
        if "confidence" in extras:
            write_image(extras["confidence"], self.confidence, grid)
        if "probabilities" in extras:
            volumes = (self.probability(label) for label in self.classes)
            nifti.write_series(extras["probabilities"], volumes, len(self.classes), grid)

    @classmethod
    def check_names(cls, path: Path, extras: dict[str, Path]) -> None:
        ImageResult.check_names(path, extras)


@presenter_of.register(ProbabilityResult)
class ProbabilityPresenter(Presenter[ProbabilityResult]):
    """Reviews fused probabilities, and describes the raters by their likeliest labels."""

    def review(self) -> None:
        for message in self._warnings():
            warn(message, EstimateWarning)

    def _warnings(self) -> list[str]:
        """Return warnings of empty raters, an empty result, stray raters and many ties."""
        raters = self.result.raters
        foreground = np.count_nonzero(self.result.labels)
        messages = []

        empty = [name for name, figures in raters.items() if not figures["volume"]]
        if 0 < len(empty) < len(raters):
            messages.append(f"These raters find nothing but background: {listed(empty)}.")
        elif not empty and not foreground:
            messages.append("The result is empty, although every rater found something.")

        stray = self._stray_raters() if foreground else []
        if stray:
            messages.append(
                f"These raters hardly overlap the result: {listed(stray)}. Check the order of "
                "their classes and of their axes."
            )

        ties = self.result.ties
        if ties > max(foreground / _FOREGROUND_PER_TIE, _FEW_TIES):
            messages.append(f"{counted(ties, 'voxel')} tie, and have the lowest of their labels.")
        return messages

    def _stray_raters(self) -> list[str]:
        """Name the raters who found something, but overlap the result far less than the best."""
        raters = self.result.raters
        dice = {name: figures["dice"] for name, figures in raters.items() if figures["volume"]}
        best_dice = max(dice.values(), default=0)
        return [name for name in dice if dice[name] < _POOR_OVERLAP * best_dice]

    def headline(self) -> list[str]:
        return [counted(len(self.result.classes), "label"), counted(self.result.ties, "tie")]

    def raters_table(self) -> ShownTable:
        header, rows, _ = self.rater_figures()
        consensus = ["(consensus)", "", int(np.count_nonzero(self.result.labels)), ""]
        caption = "Dice and volume, in voxels, are of each rater's likeliest labels."
        return ShownTable(header, [consensus, *rows], caption)
