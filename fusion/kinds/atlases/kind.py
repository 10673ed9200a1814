"""The declaration of atlases with scans."""

from typing import Any

from fusion.core.declarations import Flag
from fusion.core.estimate import LabelEstimate
from fusion.core.interfaces import Observation
from fusion.files.reading import Reading
from fusion.formats import help_panels
from fusion.kinds.atlases.observation import Atlases
from fusion.kinds.atlases.read import read_atlases
from fusion.kinds.atlases.result import AtlasResult, atlas_result
from fusion.kinds.atlases.simulate import sample_atlases
from fusion.kinds.atlases.sources import scan_sources
from fusion.kinds.images.kind import ImagesKind
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.result import ImageResult
from fusion.kinds.images.score import ImagePair
from fusion.kinds.inputs import Inputs

_TARGET = Flag(
    "target",
    object,
    "The scan to be labelled. Repeat it for channels that are in separate files.",
    "SCAN",
    repeatable=True,
    panel=help_panels.MODELS,
)
_SCANS = Flag(
    "scans",
    object,
    "Each atlas's registered scan. Repeat it in the order of the inputs, or give one quoted "
    "pattern for each file of the target.",
    "SCAN",
    repeatable=True,
    panel=help_panels.MODELS,
)
# Atlases take all the flags of label images except these.
_REFUSED_FLAGS = ("rater_prior", "spatial_prior")


class AtlasesKind(ImagesKind):
    """Label images that are given with --target and --scans."""

    name = "atlases with scans"
    observation = Atlases
    result = AtlasResult
    reduces_to = ()  # type: ignore[assignment]
    flags = (
        *(flag for flag in ImagesKind.flags if flag.name not in _REFUSED_FLAGS),
        _TARGET,
        _SCANS,
    )

    def recognises(self, inputs: Inputs) -> bool:
        flags = inputs.reading.flags
        has_scans = flags.target is not None or flags.scans is not None
        return has_scans and super().recognises(inputs)

    def read_maps(self, sources: list[tuple[str, Any]], reading: Reading) -> LabelMaps:
        scans = scan_sources(sources, reading.flags.target, reading.flags.scans)
        return read_atlases(sources, scans, reading)

    def make_result(self, maps: Atlases, estimate: LabelEstimate) -> ImageResult:
        return atlas_result(maps, maps.ratings, estimate)

    def recognises_result(self, saved: Inputs) -> bool:
        return False  # Once it is saved, the result is a label image like any other.

    def without_extra_evidence(self, observation: Atlases) -> Observation:
        return observation.without_scans()

    def sample(self) -> Atlases:
        return sample_atlases()

    def sample_pairs(self) -> list[ImagePair]:
        return []
