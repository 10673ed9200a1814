"""The runner's task for one label image: paint its share of the estimate onto its voxels."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fusion.core.estimate import LabelEstimate
from fusion.core.ratings import Ratings
from fusion.kinds.atlases.observation import Atlases
from fusion.kinds.atlases.result import atlas_result
from fusion.kinds.images.fit import ImageFit, PooledRaters
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.result import ImageResult, image_result
from fusion.kinds.ratings.overlaps import Overlaps, VoteGap
from fusion.kinds.studies.cache import digest
from fusion.kinds.studies.case_task import CaseTask
from fusion.kinds.studies.code_digest import code_digest


def painted(
    maps: LabelMaps, ratings: Ratings, estimate: LabelEstimate, pooled: PooledRaters | None = None
) -> ImageResult:
    """Make the result of one image of a study."""
    if isinstance(maps, Atlases):
        return atlas_result(maps, ratings, estimate, pooled)
    return image_result(ImageFit(maps=maps, ratings=ratings, estimate=estimate, pooled=pooled))


@dataclass(frozen=True)
class ImageFigures:
    """What is known of an image only once it has been painted.

    Attributes:
        overlaps: Each rater's labels, counted against the result's.
        vote_gap: How far the result departs from the plain vote.
        details: What the method's `refine` recorded.
    """

    overlaps: Overlaps
    vote_gap: VoteGap
    details: dict[str, Any]

    @classmethod
    def from_plain(cls, figures: dict[str, Any]) -> "ImageFigures":
        """Restore the figures from the plain values that the runner keeps."""
        counted = figures["overlaps"]
        overlaps = Overlaps(
            raters=tuple(counted["raters"]),
            classes=tuple(counted["classes"]),
            cells=np.array(counted["cells"], np.int64).reshape(-1, 4),
            volumes=np.array(counted["volumes"], np.int64),
        )
        return cls(overlaps, VoteGap(**figures["vote_gap"]), figures["details"])


@dataclass(frozen=True)
class Painting(CaseTask):
    """The task of painting one image.

    Attributes:
        load: Reads the image's voxels.
        fingerprint: A hash of its inputs, or None if a change in them could go unnoticed.
        ratings: Its patterns, with the study's raters and classes.
        estimate: The estimate for those patterns.
    """

    load: Callable[[], LabelMaps]
    fingerprint: str | None
    ratings: Ratings
    estimate: LabelEstimate

    def key(self) -> str | None:
        """Hash the inputs and the estimate. Any fit that gives the same estimate paints alike."""
        estimate = self.estimate
        refine_digest = code_digest(estimate.refine)
        if self.fingerprint is None or refine_digest is None:
            return None
        arrays = []
        for rows in (estimate.posterior, estimate.ranking):
            if rows is not None:
                arrays += [rows.data, rows.indices, rows.indptr]
        settings = estimate.options.get("undecided"), estimate.details, self.ratings.classes
        return digest(self.fingerprint, refine_digest, settings, *arrays)

    def result(self) -> ImageResult:
        return painted(self.load(), self.ratings, self.estimate)

    def figures(self, result: ImageResult) -> dict[str, Any]:
        fit = result.internal
        # "check_volumes" only switches a warning on, so it is not among the image's findings.
        details = {key: value for key, value in result.details.items() if key != "check_volumes"}
        return asdict(ImageFigures(fit.overlaps, fit.vote_gap, details))
