"""The steps of reading, fusing, scoring and reporting atlases with scans."""

from typing import Any

from fusion.core.estimate import LabelEstimate
from fusion.core.interfaces import Observation
from fusion.files.reading import Reading
from fusion.kinds.atlases.declaration import AtlasesDeclaration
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


class AtlasesKind(AtlasesDeclaration, ImagesKind):
    """Label images that are given with --target and --scans."""

    observation = Atlases
    result = AtlasResult
    reduces_to = ()  # type: ignore[assignment]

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
