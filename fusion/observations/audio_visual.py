"""Located sounds and sights, by time segment."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fusion.interfaces import Observation


@dataclass(frozen=True, eq=False)
class AudioVisual(Observation):
    """Points of both modalities in one space, sorted by segment, modality and position.

    Attributes:
        segments: Names.
        segment: (points,) Indices into `segments`.
        is_audio: (points,) Otherwise visual.
        coordinates: (points, dimensions)
    """

    kind: ClassVar[str] = "audio-visual points"

    segments: tuple[str, ...]
    segment: np.ndarray
    is_audio: np.ndarray
    coordinates: np.ndarray
