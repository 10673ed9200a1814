"""Raters' probabilities on one grid, read one rater at a time."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.interfaces import Feature, Observation
from fusion.core.text import listed
from fusion.formats.images.grid import Grid
from fusion.formats.images.legend import Legend
from fusion.kinds.images.observation import LabelMaps

if TYPE_CHECKING:
    from fusion.core.estimate import LabelEstimate  # noqa: F401 (named in a base class)

# Probabilities this close differ only by rounding in single precision.
_TIE = 1e-6


@dataclass(frozen=True, eq=False)
class Probabilities(Observation["LabelEstimate"]):
    """Each rater's probability of each class at each voxel.

    A fuser takes them by accepting this type and supporting "soft". It returns a `LabelEstimate`
    whose posterior is an array like those that `of` gives.

    Attributes:
        classes: The labels, from 0 for the background.
    """

    kind: ClassVar[str] = "probabilities"
    usual_method: ClassVar[str | None] = "mean"

    raters: tuple[str, ...]
    classes: tuple[int, ...]
    grid: Grid
    legends: dict[int, Legend]
    _load: Callable[[str], np.ndarray] = field(repr=False)
    # For each rater read so far: their likeliest labels, compressed, and whether they were sure.
    _seen: dict[str, tuple[bytes, bool]] = field(default_factory=dict, repr=False, compare=False)

    def of(self, rater: str) -> np.ndarray:
        """(*grid.shape, classes) As float32. It is read anew each time, so hold few at once."""
        if rater not in self.raters:
            raise OptionError(f"{rater!r} is not among the raters {listed(self.raters)}.")
        chances = self._load(rater)
        if rater not in self._seen:
            labels, top, _ = likeliest(chances)
            self._seen[rater] = zlib.compress(labels.tobytes("F"), 1), bool(top.min() == 1)
        return chances

    def _seen_of(self, rater: str) -> tuple[bytes, bool]:
        if rater not in self._seen:
            self.of(rater)
        return self._seen[rater]

    def _labels_of(self, rater: str) -> np.ndarray:
        kind = np.min_scalar_type(len(self.classes) - 1)
        labels = np.frombuffer(zlib.decompress(self._seen_of(rater)[0]), kind)
        return labels.reshape(self.grid.shape, order="F")

    def _as_labels(self) -> LabelMaps:
        """Each rater's likeliest label at each voxel."""
        maps = LabelMaps.from_arrays([(r, self._labels_of(r)) for r in self.raters], self.grid)
        return replace(maps, legends=self.legends)

    def _is_one_hot(self) -> bool:
        return all(self._seen_of(rater)[1] for rater in self.raters)

    def features(self) -> frozenset[Feature]:
        return frozenset({"soft"})


def likeliest(chances: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each voxel's likeliest class (the lowest, in a tie), its probability, and whether it tied."""
    top = chances.max(axis=-1)
    labels = np.zeros_like(top, np.min_scalar_type(chances.shape[-1] - 1))
    found, tied, least = np.zeros_like(top, bool), np.zeros_like(top, bool), top - _TIE
    for label in reversed(range(chances.shape[-1])):
        leads = chances[..., label] >= least
        tied |= leads & found
        found |= leads
        np.copyto(labels, label, where=leads)
    return labels, top, tied
