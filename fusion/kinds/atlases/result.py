"""A label image that was fused from atlases, with each one's scan and weight."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fusion.kinds.atlases.observation import Atlases
from fusion.kinds.images.result import ImageResult
from fusion.kinds.ratings.performance import RaterPerformance
from fusion.kinds.result import Shown


@dataclass(frozen=True, eq=False)
class AtlasPerformance(RaterPerformance):
    """Attributes:
    weight: The atlas's mean share of the vote, if the method has `details["weights"]`.
    scan: The name of the scan that it was paired with. Over a study, it has none.
    """

    weight: float | None = None
    scan: str | None = None


@dataclass(kw_only=True, eq=False)
class AtlasResult(ImageResult):
    _maps: Atlases

    @cached_property
    def raters(self) -> dict[str, RaterPerformance]:
        figures = super().raters  # these paint the image, which settles the weights
        return with_weights(figures, self.details.get("weights", {}), self._maps._scan_names)

    def _shown_raters(self) -> Shown:
        return weight_table(super()._shown_raters(), self.raters)

    def _doubts(self) -> list[str]:
        return self._image_doubts(rests_on_votes=False)


def with_weights(
    raters: Mapping[str, RaterPerformance], weights: Mapping[str, float], scans: Mapping[str, str]
) -> dict[str, RaterPerformance]:
    fields: dict[str, Any] = {
        name: vars(own) | {"weight": weights.get(name), "scan": scans.get(name)}
        for name, own in raters.items()
    }
    return {name: AtlasPerformance(**own) for name, own in fields.items()}


def weight_table(overlaps: Shown, atlases: Mapping[str, Any]) -> Shown:
    """The raters' table with their weights and scans, for which their rates make room."""
    header, (consensus, *rows), caption = overlaps
    kept = header.index("sensitivity")
    added = ["weight", "scan"] if any(atlas.scan for atlas in atlases.values()) else ["weight"]
    shown = [[*consensus[:kept], *[""] * len(added)]]
    shown += [[*row[:kept], *(getattr(atlases[row[0]], name) for name in added)] for row in rows]
    caption += " The weight is an atlas's mean share of the vote where atlases differ."
    return [*header[:kept], *added], shown, caption
