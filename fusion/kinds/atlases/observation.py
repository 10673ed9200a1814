"""Label images with the scans that they were drawn on, and the scan that is to be labelled."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.interfaces import Feature
from fusion.core.text import listed
from fusion.kinds.images.observation import LabelMaps, with_internals


@dataclass(frozen=True, eq=False)
class Scans:
    """The voxels of the target's and the raters' scans, in the types that they were stored in.

    Attributes:
        target: (*grid.shape, channels) The scan to be labelled.
        by_rater: Each atlas's scan, in the same shape.
        unmasked: The labels as they were before --mask, if there is one.
    """

    target: np.ndarray
    by_rater: dict[str, np.ndarray]
    unmasked: LabelMaps | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Atlases(LabelMaps):
    """`LabelMaps` in which each rater is an atlas, with a scan that is registered to the target.

    A fuser takes them by accepting this type and supporting "scans". Scans are read-only float32
    arrays of finite values on `grid`, with a last axis of channels. They keep their own scales.
    In a study they are read on first use, so a method that leaves that to `refine` resumes quickly.

    The attributes are those of `LabelMaps`.
    """

    kind: ClassVar[str] = "atlases with scans"
    usual_method: ClassVar[str | None] = "corrective"

    _load: Callable[[], Scans] = field(repr=False)

    @cached_property
    def _scans(self) -> Scans:
        return self._load()

    @property
    def target(self) -> np.ndarray:
        """The scan to be labelled."""
        return _as_floats(self._scans.target)

    def scan(self, rater: str) -> np.ndarray:
        """Return one atlas's scan. It has as many channels as the target.

        Args:
            rater: One of `raters`.
        """
        if rater not in self.raters:
            raise OptionError(f"{rater!r} is not among the raters {listed(self.raters)}.")
        return _as_floats(self._scans.by_rater[rater])

    def rater_image(self, rater: str) -> np.ndarray:
        """Return one atlas's label values, even outside the mask, where a matched patch may lie.

        Args:
            rater: One of `raters`.
        """
        unmasked = self._scans.unmasked
        if unmasked is not None:
            return unmasked.rater_image(rater)
        return super().rater_image(rater)

    def without_scans(self) -> LabelMaps:
        """Return the labels alone, to hand on to a method that cannot use scans."""
        return LabelMaps(**_label_fields(self))

    def features(self) -> frozenset[Feature]:
        return super().features() | {"scans"}


def with_scans(maps: LabelMaps, load: Callable[[], Scans], names: Mapping[str, str]) -> Atlases:
    """Make atlases of label maps, a function that loads their scans, and the scans' names."""
    return with_internals(Atlases(**_label_fields(maps), _load=load), scan_names=names)


def _as_floats(scan: np.ndarray) -> np.ndarray:
    """Return a scan as read-only float32. It is a view if the scan is float32 already."""
    floats = scan.astype(np.float32, copy=False).view()
    floats.flags.writeable = False
    return floats


def _label_fields(maps: LabelMaps) -> dict[str, Any]:
    """Return the fields that `LabelMaps` declares, without any that a subclass adds."""
    return {declared.name: getattr(maps, declared.name) for declared in fields(LabelMaps)}
