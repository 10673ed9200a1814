"""A result lined up with its truth: what evaluators take."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from fusion.observations.grid import Grid
from fusion.observations.label_maps import BACKGROUND
from fusion.observations.legend import Legend
from fusion.observations.patterns import find_patterns
from fusion.observations.ratings import Label


@dataclass(frozen=True)
class Overlap:
    """For one label: how many voxels or items have it in both, in the result, and in the truth."""

    both: int
    result: int
    truth: int


@dataclass(frozen=True, eq=False)
class LabelPair:
    """Two integer arrays of one shape.

    Attributes:
        scored: If given, marks the places that count.
        names: For tables, the label that each integer stands for.
        unlabelled: The integer, if any, that stands for no label in the result.
    """

    kind: ClassVar[str] = "labels"

    result: np.ndarray
    truth: np.ndarray
    scored: np.ndarray | None = None
    names: dict[int, str] = field(default_factory=dict)
    unlabelled: int | None = None

    @cached_property
    def all_overlaps(self) -> dict[Label, Overlap]:
        """For every label that occurs in either array."""
        layers = [self.result, self.truth]
        if self.scored is not None:
            layers = [layer[self.scored] for layer in layers]
        order = "F" if np.isfortran(layers[0]) else "C"
        (result, truth), counts, _ = find_patterns([a.ravel(order) for a in layers])  # type: ignore[arg-type]
        return {
            self.names.get(value, value): Overlap(
                int(counts[(result == value) & (truth == value)].sum()),
                int(counts[result == value].sum()),
                int(counts[truth == value].sum()),
            )
            for value in np.union1d(result, truth).tolist()
            if value != self.unlabelled
        }

    @property
    def overlaps(self) -> dict[Label, Overlap]:
        """For the labels that a mean is taken over."""
        return self.all_overlaps


@dataclass(frozen=True, eq=False, kw_only=True)
class ImagePair(LabelPair):
    """Two label images on `grid`. Means leave out the background."""

    kind: ClassVar[str] = "label images"

    grid: Grid
    legends: dict[int, Legend] = field(default_factory=dict)

    @property
    def overlaps(self) -> dict[Label, Overlap]:
        return {label: o for label, o in self.all_overlaps.items() if label != BACKGROUND}
