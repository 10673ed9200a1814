"""Located sounds and sights, by time segment."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from fusion.core.interfaces import Observation

if TYPE_CHECKING:
    from fusion.kinds.speakers.result import SpeakerResult  # noqa: F401 (named in a base class)


@dataclass(frozen=True, eq=False)
class AudioVisual(Observation["SpeakerResult"]):
    """Audio and visual points in one space, sorted by segment, modality and position.

    Attributes:
        segments: The names of the time segments.
        segment: (points,) Each point's segment, as an index into `segments`.
        is_audio: (points,) True for an audio point, and false for a visual one.
        coordinates: (points, dimensions) Each point's position.
    """

    kind: ClassVar[str] = "audio-visual points"
    usual_method: ClassVar[str] = "audio-visual"

    segments: tuple[str, ...]
    segment: np.ndarray
    is_audio: np.ndarray
    coordinates: np.ndarray
