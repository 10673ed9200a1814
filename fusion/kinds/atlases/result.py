"""A label image that was fused from atlases, with each one's scan and weight."""

from dataclasses import dataclass
from functools import cached_property

from fusion.kinds.atlases.observation import Atlases
from fusion.kinds.images.result import ImageResult
from fusion.kinds.ratings.performance import RaterPerformance
from fusion.kinds.result import Shown


@dataclass(frozen=True, eq=False)
class AtlasPerformance(RaterPerformance):
    """Attributes:
    weight: The atlas's mean share of the vote, if the method has `details["weights"]`.
    scan: The name of the scan that it was paired with.
    """

    weight: float | None = None
    scan: str = ""


@dataclass(kw_only=True, eq=False)
class AtlasResult(ImageResult):
    _maps: Atlases

    @cached_property
    def raters(self) -> dict[str, AtlasPerformance]:  # type: ignore[override]
        figures = super().raters  # these paint the image, which settles the weights
        weights, scans = self.details.get("weights", {}), self._maps._scan_names
        return {
            name: AtlasPerformance(**vars(own), weight=weights.get(name), scan=scans.get(name, ""))
            for name, own in figures.items()
        }

    def _shown_raters(self) -> Shown:
        header, (consensus, *rows), caption = super()._shown_raters()
        kept = header.index("sensitivity")  # without the rates, there is room for the pairing
        atlases = self.raters.values()
        shown = [[*row[:kept], a.weight, a.scan] for row, a in zip(rows, atlases, strict=True)]
        caption += " The weight is an atlas's mean share of the vote where atlases differ."
        return [*header[:kept], "weight", "scan"], [[*consensus[:kept], "", ""], *shown], caption

    def _doubts(self) -> list[str]:
        return self._image_doubts(rests_on_votes=False)
