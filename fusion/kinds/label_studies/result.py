"""A fused study of label images."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.ratings import Label
from fusion.core.result import internal_field
from fusion.core.text import counted
from fusion.kinds.atlases.result import weight_table
from fusion.kinds.images.result import ImageResult, legend_record, overlap_table
from fusion.kinds.label_studies.runner import LabelStudyRunner
from fusion.kinds.ratings.performance import RaterPerformance
from fusion.kinds.studies.result import BaseStudyResult, StudyPresenter, case_records
from fusion.report.presenter import ShownTable, presenter_of


@dataclass(kw_only=True, eq=False)
class StudyResult(BaseStudyResult):
    """A fused study of label images.

    It holds no voxels. `result[image]` reads that image's inputs again, and gives its
    `ImageResult`. A study of any other kind has the same `images`, `failed`, `raters`, `to_frame`,
    `save` and `result[image]`.

    Example:
        >>> from pathlib import Path
        >>> import numpy as np
        >>> import fusion
        >>> for rater in ("ann", "bo", "cy"):
        ...     Path(rater).mkdir()
        ...     np.save(f"{rater}/left.npy", np.array([[0, 1, 1]]))
        ...     np.save(f"{rater}/right.npy", np.array([[1, 1, 0]]))
        >>> study = fusion.fuse(["ann", "bo", "cy"], method="vote", output="fused")
        >>> study.images
        ('left', 'right')
        >>> study["right"].labels.tolist()
        [[1, 1, 0]]
    """

    extra_outputs: ClassVar[tuple[str, ...]] = ImageResult.extra_outputs

    internal: LabelStudyRunner = internal_field()

    def __getitem__(self, image: str) -> ImageResult:
        return cast(ImageResult, super().__getitem__(image))

    @property
    def classes(self) -> tuple[Label, ...]:
        """The labels of all images, in the order of the confusion matrices."""
        return self.internal.fit.ratings.classes

    @property
    def ties(self) -> int:
        """How many voxels, in all images, had two or more equally likely labels."""
        return self.internal.painted_fit.ties

    @property
    def raters(self) -> dict[str, RaterPerformance]:
        """Each rater's figures over all images, by name."""
        return self.internal.rater_performance()

    @cached_property
    def labels(self) -> np.ndarray:
        """The labels of a study of one image."""
        if len(self.images) > 1 or self.failed:
            raise OptionError("The study has several images: use result[image].labels.")
        return self[self.images[0]].labels

    def summary(self) -> dict[str, Any]:
        runner = self.internal
        records = case_records(runner)
        return {
            "kind": "study",
            **runner.painted_fit.summary(),
            "legend": legend_record(runner.study.legends, self.classes),
            "images": records,
            "failed": self.failed,
        }


@presenter_of.register(StudyResult)
class LabelStudyPresenter(StudyPresenter[StudyResult]):
    """Adds what is said of any label image: its labels, its ties and its raters' overlaps."""

    def headline(self) -> list[str]:
        result = self.result
        counts = [counted(len(result.classes), "label"), counted(result.ties, "tie")]
        return [*super().headline(), *counts]

    def remarks(self) -> list[str]:
        return [*super().remarks(), self.result.internal.painted_fit.vote_gap_sentence()]

    def raters_table(self) -> ShownTable:
        runner = self.result.internal
        table = overlap_table(runner.all_overlaps, self.result.raters)
        return weight_table(table, self.result.raters) if runner.study.has_scans else table
