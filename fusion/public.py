"""The public names of `fusion`."""

from typing import TYPE_CHECKING

from fusion.agreeing import Agreement
from fusion.comparing import Comparison
from fusion.core.declarations import Flag
from fusion.core.errors import (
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
from fusion.core.estimate import LabelEstimate
from fusion.core.fuser import Fuser
from fusion.core.hooks import hookimpl
from fusion.core.interfaces import Evaluator, Observation, Reader, Score
from fusion.core.measurements import MeasurementEstimate, Measurements
from fusion.core.options import InputImage, LabelOptions, option
from fusion.core.ratings import Ratings
from fusion.core.running import Context
from fusion.core.statistic import AgreementFigure, Statistic
from fusion.files.reading import Reading
from fusion.formats.images.grid import Grid
from fusion.formats.images.image_format import ImageFormat
from fusion.formats.images.legend import Legend
from fusion.formats.images.volume import Volume
from fusion.formats.tables.columns import read_columns
from fusion.kinds.atlases.observation import Atlases
from fusion.kinds.clicks.observation import Candidates, Clicks, Earlier
from fusion.kinds.clicks.online import Online
from fusion.kinds.clicks.result import ClickerPerformance, DetectionResult
from fusion.kinds.clicks.score import PointPair
from fusion.kinds.features.observation import Points
from fusion.kinds.features.result import ClusterResult
from fusion.kinds.features.score import ClusterPair
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.result import ImageResult
from fusion.kinds.images.score import ImagePair
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import Kind
from fusion.kinds.label_studies.result import StudyResult
from fusion.kinds.landmarks.result import LandmarkResult
from fusion.kinds.libraries.engine import RegistrationEngine
from fusion.kinds.numbers.result import NumberResult
from fusion.kinds.probabilities.observation import Probabilities
from fusion.kinds.probabilities.result import ProbabilityResult
from fusion.kinds.ratings.grade_result import GradeResult
from fusion.kinds.ratings.performance import RaterPerformance
from fusion.kinds.ratings.result import TableResult
from fusion.kinds.ratings.score import LabelPair
from fusion.kinds.result import Result
from fusion.kinds.run import Run
from fusion.kinds.sets.result import SetResult
from fusion.kinds.speakers.observation import AudioVisual
from fusion.kinds.speakers.result import SpeakerResult
from fusion.kinds.structures.result import StructuresResult
from fusion.report.page import Listing, Picture, Section
from fusion.version import __version__

if TYPE_CHECKING:  # the same functions, with each flag spelt out as a keyword
    from fusion.signatures import agree, compare, fuse, score, score_all
else:
    from fusion.agreeing import agree
    from fusion.api import fuse
    from fusion.comparing import compare
    from fusion.scoring import score, score_all

__all__ = [
    "Agreement",
    "AgreementFigure",
    "Atlases",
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
    "Flag",
    "Fuser",
    "FusionError",
    "FusionWarning",
    "GradeResult",
    "Grid",
    "ImageFormat",
    "ImagePair",
    "ImageResult",
    "InputError",
    "InputImage",
    "InputWarning",
    "Inputs",
    "Kind",
    "LabelEstimate",
    "LabelMaps",
    "LabelOptions",
    "LabelPair",
    "LandmarkResult",
    "Legend",
    "Listing",
    "MeasurementEstimate",
    "Measurements",
    "NumberResult",
    "Observation",
    "Online",
    "OptionError",
    "OutputError",
    "Picture",
    "PluginError",
    "PluginWarning",
    "PointPair",
    "Points",
    "Probabilities",
    "ProbabilityResult",
    "RaterPerformance",
    "Ratings",
    "Reader",
    "Reading",
    "RegistrationEngine",
    "Result",
    "Run",
    "Score",
    "Section",
    "SetResult",
    "SpeakerResult",
    "Statistic",
    "StructuresResult",
    "StudyResult",
    "TableResult",
    "Volume",
    "__version__",
    "agree",
    "compare",
    "fuse",
    "hookimpl",
    "option",
    "read_columns",
    "score",
    "score_all",
]
