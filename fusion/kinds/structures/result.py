"""Structures that were each fused on their own."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from fusion.core import notices
from fusion.core.errors import OptionError, OutputError
from fusion.core.interfaces import run_fields
from fusion.core.text import choices, counted
from fusion.files.names import image_ending
from fusion.formats.images import nifti
from fusion.formats.images.image_format import SegmentFormat, format_of
from fusion.formats.images.legend import legend_to_json, name_key
from fusion.formats.images.segments import Segment
from fusion.kinds.f_score import mean_of
from fusion.kinds.images.result import ImageResult, rounded_volume
from fusion.kinds.result import Result
from fusion.kinds.structures.observation import Structures
from fusion.report.presenter import Presenter, ShownTable, presenter_of


@dataclass(kw_only=True, eq=False)
class StructuresResult(Result):
    """`result[name]` is one structure's `ImageResult`, whose labels are 0 and 1."""

    extra_outputs: ClassVar[tuple[str, ...]] = ("probabilities", "raters")

    _given: Structures = field(repr=False)
    _fits: dict[int, ImageResult] = field(repr=False)

    @property
    def structures(self) -> tuple[str, ...]:
        """Their names, in the order of the probability volumes."""
        return tuple(legend.name for legend in self._given.legends.values())

    def __getitem__(self, name: str) -> ImageResult:
        for value, legend in self._given.legends.items():
            if name_key(legend.name) == name_key(str(name)):
                return self._fits[value]
        raise OptionError(f"There is no structure {name!r}. {choices(str(name), self.structures)}")

    @cached_property
    def raters(self) -> dict[str, dict[str, Any]]:
        """Each rater's mean Dice with the result, their voxels, and both for each structure."""
        found: dict[str, dict[str, Any]] = {}
        for name, fit in zip(self.structures, self._fits.values(), strict=True):
            for rater, own in fit.raters.items():
                found.setdefault(rater, {})[name] = {"dice": own.dice, "volume": own.volume}
        return {
            rater: {
                "dice": mean_of(figures["dice"] for figures in each.values()),
                "volume": sum(figures["volume"] for figures in each.values()),
                "per_structure": each,
            }
            for rater, each in found.items()
        }

    @cached_property
    def _segments(self) -> list[Segment]:
        segments = []
        for value, fit in self._fits.items():
            # `fit.labels` would keep a whole image for each structure.
            mask = fit.internal.label_image().reshape(self._given.grid.shape3) == 1
            segments.append(Segment.of(value, self._given.legends[value], mask))
        return segments

    def summary(self) -> dict[str, Any]:
        def record(value: int, fit: ImageResult) -> Mapping[str, Any]:
            kept = {key: figure for key, figure in fit.summary().items() if key != "legend"}
            return {
                "value": value,
                **kept,
                **run_fields(fit),
                "raters": presenter_of(fit).rater_records(),
            }

        legends = self._given.legends
        return {
            "kind": "structures",
            "shape": self._given.grid.shape,
            "legend": {value: legend_to_json(legend) for value, legend in legends.items()},
            "structures": {legends[v].name: record(v, fit) for v, fit in self._fits.items()},
        }

    def write(self, path: Path, **extras: Path) -> None:
        grid = self._given.grid
        image_format = format_of(path)
        assert isinstance(image_format, SegmentFormat)
        image_format.write_segments(path, self._segments, grid)
        if "probabilities" in extras:
            series = (
                fit.probability(1) if 1 in fit.classes else 1 - fit.probability(0)
                for fit in self._fits.values()
            )
            nifti.write_series(extras["probabilities"], series, len(self._fits), grid)

    @classmethod
    def check_names(cls, path: Path, extras: dict[str, Path]) -> None:
        if not (image_ending(path) and isinstance(format_of(path), SegmentFormat)):
            raise OutputError(
                f"{path} cannot hold structures that overlap, as the inputs' do. Write .seg.nrrd, "
                ".seg.dcm or .rtstruct.dcm, or take one structure with --segment NAME."
            )
        ImageResult.check_names(path, extras)


@presenter_of.register(StructuresResult)
class StructuresPresenter(Presenter[StructuresResult]):
    def review(self) -> None:
        for name, fit in zip(self.result.structures, self.result._fits.values(), strict=True):
            with notices.about(name):
                presenter_of(fit).review()

    def headline(self) -> list[str]:
        return [counted(len(self.result.structures), "structure")]

    def remarks(self) -> list[str]:
        return [*super().remarks(), "Structures overlap, so each was fused on its own."]

    def parts_table(self) -> ShownTable:
        rows, voxel = [], self.result._given.grid.voxel_volume
        for segment, fit in zip(self.result._segments, self.result._fits.values(), strict=True):
            drawn = [rater.volume or 0 for rater in fit.raters.values()]
            sizes = int(segment.inside.sum()), min(drawn), max(drawn)
            dice = mean_of(rater.dice for rater in fit.raters.values())
            rows.append([segment.legend.name, *(rounded_volume(n * voxel) for n in sizes), dice])
        return ShownTable(
            ["structure", "mm³", "least of a rater", "most of a rater", "mean Dice"], rows
        )
