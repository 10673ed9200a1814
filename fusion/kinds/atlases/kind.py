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

_TARGET = "The scan to be labelled. Repeat it for channels that are in separate files."
_SCANS = (
    "Each atlas's registered scan: repeated in the inputs' order, or one quoted pattern for each "
    "file of the target."
)


class AtlasesKind(ImagesKind):
    name = "atlases with scans"
    observation, result = Atlases, AtlasResult
    reduces_to = ()  # type: ignore[assignment]
    flags = (
        *(flag for flag in ImagesKind.flags if flag.name not in ("rater_prior", "spatial_prior")),
        Flag("target", object, _TARGET, "SCAN", repeatable=True, panel=help_panels.MODELS),
        Flag("scans", object, _SCANS, "SCAN", repeatable=True, panel=help_panels.MODELS),
    )

    def recognises(self, inputs: Inputs) -> bool:
        flags = inputs.reading.flags
        return (flags.target is not None or flags.scans is not None) and super().recognises(inputs)

    def read_maps(self, sources: list[tuple[str, Any]], reading: Reading) -> LabelMaps:
        flags = reading.flags
        scans = scan_sources(sources, flags.target, flags.scans)
        return read_atlases(sources, scans, reading)

    def make_result(self, maps: Atlases, estimate: LabelEstimate) -> ImageResult:
        return atlas_result(maps, maps.ratings, estimate)

    def recognises_result(self, saved: Inputs) -> bool:
        return False  # once saved, it is a label image like any other

    def without_extra_evidence(self, observation: Atlases) -> Observation:
        return observation.without_scans()

    def sample(self) -> Atlases:
        return sample_atlases()

    def sample_pairs(self) -> list[ImagePair]:
        return []
