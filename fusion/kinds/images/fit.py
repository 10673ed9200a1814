"""A method's estimate for one image, and how it is painted back onto the grid."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from fusion.core.ratings import Label, Ratings
from fusion.formats.images.label_values import narrowest_type
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.refining import Refinement, refined
from fusion.kinds.images.vote_tables import UNKNOWN, VoteTable
from fusion.kinds.images.warnings import image_warnings
from fusion.kinds.ratings.labels import Decision, LabelFit
from fusion.kinds.ratings.overlaps import Overlaps
from fusion.kinds.ratings.performance import RaterPerformance


class PooledRaters(Protocol):
    """The raters' figures over a whole study."""

    @property
    def all_overlaps(self) -> Overlaps: ...

    def rater_performance(self) -> dict[str, RaterPerformance]: ...


def image_classes(ratings: Ratings, votes: VoteTable) -> tuple[Label, ...]:
    """Return the raters' labels, together with those that only known or masked voxels have."""
    return tuple(sorted({*ratings.classes, *votes.fixed}))


def voxel_counts(ratings: Ratings, votes: VoteTable) -> dict[str, int]:
    """Count the voxels that were fused, that were disputed, and that nobody labelled."""
    return {
        "fused": ratings.counts.sum(),
        "disputed": ratings.counts[ratings.disputed].sum(),
        "unlabelled": votes.unrated,
    }


@dataclass(kw_only=True, eq=False)
class ImageFit(LabelFit):
    """The estimate for an image's patterns of votes, and for the voxels that `refine` changed.

    Attributes:
        maps: The raters' images.
        pooled: The study's figures, if the raters were measured on a whole study.
    """

    #: Whether an even split can be settled only by the votes, there being no scans.
    rests_on_votes: ClassVar[bool] = True

    maps: LabelMaps = field(repr=False)
    pooled: PooledRaters | None = field(default=None, repr=False)

    @cached_property
    def refinement(self) -> Refinement:
        """The voxels that the method's `refine` gave a posterior of their own."""
        return refined(self.estimate, self.maps, self.ratings, self.estimate.method)

    @cached_property
    def refined_decision(self) -> Decision:
        """The label of each refined voxel."""
        from fusion.em import decide

        return Decision(*decide(self.refinement.posterior))

    @cached_property
    def fused_counts(self) -> Any:
        """A sparse (items, classes) array of voxels. Refining may split a pattern among labels."""
        from scipy import sparse

        ratings = self.ratings
        voxels = self.refinement.voxels
        if not len(voxels):
            return super().fused_counts
        all_items = np.arange(ratings.n_items, dtype=np.int32)
        refined_items = self.maps.paint(all_items).flat[voxels]
        unrefined_counts = ratings.counts - np.bincount(refined_items, minlength=ratings.n_items)
        # There is an entry for each pattern's unrefined voxels, and one for each refined voxel.
        rows = np.append(all_items, refined_items)
        columns = np.append(self.decision.label, self.refined_decision.label)
        sizes = np.append(unrefined_counts, np.ones(len(voxels)))
        shape = ratings.n_items, len(ratings.classes)
        counts = sparse.csr_array((sizes, (rows, columns)), shape=shape)
        counts.eliminate_zeros()
        return counts

    def rater_performance(self) -> dict[str, RaterPerformance]:
        if self.pooled is not None:
            return self.pooled.rater_performance()
        return super().rater_performance()

    def warnings(self) -> list[str]:
        """Return what the user should be told before trusting this image."""
        messages = image_warnings(
            self.maps,
            self.overlaps,
            has_undecided=self.undecided is not None,
            check_volumes=bool(self.details().get("check_volumes")),
            rests_on_votes=self.rests_on_votes,
        )
        return list(messages)

    def details(self) -> dict[str, Any]:
        """Return the method's details, with those that its `refine` added for this image."""
        return self.estimate.details | self.refinement.details

    def backdrop(self) -> np.ndarray | None:
        """Return the scan that the report draws on if it is given no --background."""
        return None

    def label_image(self) -> np.ndarray:
        """Paint each voxel's label, in the narrowest integer type that holds them all."""
        maps = self.maps
        is_tied = self.decision.is_tied
        tie_marks = [int(self.undecided)] if self.undecided is not None and is_tied.any() else []
        classes = np.array(self.ratings.classes)
        unfused = np.where(maps.unfused == UNKNOWN, maps.votes.unlabelled or 0, maps.unfused)
        all_values = np.concatenate([classes, unfused, np.array(tie_marks, int)])
        dtype = narrowest_type(all_values.min(), all_values.max())

        classes = classes.astype(dtype)
        image = self._paint(
            classes[self.decision.label],
            classes[self.refined_decision.label],
            unfused.astype(dtype),
        )
        if tie_marks:  # A tie is marked even where `refine` would have settled it.
            image[maps.paint(is_tied)] = tie_marks[0]
        return image

    def confidence_image(self) -> np.ndarray:
        """Paint the probability of each voxel's label."""
        return self._paint(
            self.decision.confidence.astype(np.float32),
            self.refined_decision.confidence,
            self.maps.unfused != UNKNOWN,
        )

    def probability_image(self, label: int) -> np.ndarray:
        """Paint the probability of one label."""
        indicator = (np.array(self.ratings.classes) == label).astype(float)
        return self._paint(
            (self.estimate.posterior @ indicator).astype(np.float32),
            self.refinement.posterior @ indicator,
            self.maps.unfused == label,
        )

    def _paint(
        self, of_items: np.ndarray, of_refined: np.ndarray, of_unfused: np.ndarray
    ) -> np.ndarray:
        """Paint an image from values for the items, the refined voxels and the unfused rows."""
        image = self.maps.paint(of_items, of_unfused)
        image.flat[self.refinement.voxels] = of_refined
        return image
