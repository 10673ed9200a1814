"""Label fusion: from raters who disagree to the truth, its certainty and each rater's quality.

The names listed here, and in the modules `em`, `simulate`, `testing` and `nipype`, are public.
No others are.
"""

from fusion.api import fuse
from fusion.comparing import Comparison, compare
from fusion.errors import (
    ConvergenceWarning,
    EstimateWarning,
    FusionError,
    FusionWarning,
    InputError,
    InputWarning,
    OptionError,
    OutputError,
    PluginError,
    PluginWarning,
)
from fusion.evaluators.clusters import ClusterPair
from fusion.evaluators.detections import PointPair
from fusion.evaluators.pairs import ImagePair, LabelPair
from fusion.hooks import hookimpl
from fusion.interfaces import Evaluator, Fuser, Observation, Reader, Score
from fusion.observations.audio_visual import AudioVisual
from fusion.observations.label_maps import LabelMaps
from fusion.observations.points import Candidates, Clicks, Earlier, Points
from fusion.observations.ratings import Ratings
from fusion.online import Online
from fusion.options import LabelOptions, option
from fusion.results.base import Result
from fusion.results.clusters import ClusterResult
from fusion.results.detections import ClickerPerformance, DetectionResult
from fusion.results.estimate import LabelEstimate
from fusion.results.images import ImageResult
from fusion.results.performance import RaterPerformance
from fusion.results.speakers import SpeakerResult
from fusion.results.study import StudyResult
from fusion.results.tables import TableResult
from fusion.running import Context
from fusion.scoring import score, score_all
from fusion.version import __version__

__all__ = [
    "AudioVisual",
    "Candidates",
    "ClickerPerformance",
    "Clicks",
    "ClusterPair",
    "ClusterResult",
    "Comparison",
    "Context",
    "ConvergenceWarning",
    "DetectionResult",
    "Earlier",
    "EstimateWarning",
    "Evaluator",
    "Fuser",
    "FusionError",
    "FusionWarning",
    "ImagePair",
    "ImageResult",
    "InputError",
    "InputWarning",
    "LabelEstimate",
    "LabelMaps",
    "LabelOptions",
    "LabelPair",
    "Observation",
    "Online",
    "OptionError",
    "OutputError",
    "PluginError",
    "PluginWarning",
    "PointPair",
    "Points",
    "RaterPerformance",
    "Ratings",
    "Reader",
    "Result",
    "Score",
    "SpeakerResult",
    "StudyResult",
    "TableResult",
    "__version__",
    "compare",
    "fuse",
    "hookimpl",
    "option",
    "score",
    "score_all",
]
