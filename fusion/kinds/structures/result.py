"""Structures that were each fused on their own."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fusion.core import notices
from fusion.core.errors import OptionError, OutputError
from fusion.core.interfaces import run_fields
from fusion.core.result import ResultInternals, internal_field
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

#: The headings of the columns of a `StructureRow`.
STRUCTURE_HEADER = ("structure", "mm³", "least of a rater", "most of a rater", "mean Dice")

# These details describe the run as a whole, so they are copied from the last structure's result.
_RUN_DETAILS = ("reason", "fixed_rounds")


@dataclass(kw_only=True, eq=False)
class StructuresFit(ResultInternals):
    """The raters' masks of each structure, and the result of fusing them.

    Attributes:
        structures: The raters' masks.
        results: Each structure's result, by its value.
    """

    structures: Structures = field(repr=False)
    results: dict[int, ImageResult] = field(repr=False)

    def named_results(self) -> list[tuple[str, ImageResult]]:
        """Return each structure's name and result, in order."""
        legends = self.structures.legends
        return [(legends[value].name, result) for value, result in self.results.items()]

    @cached_property
    def segments(self) -> list[Segment]:
        """Each structure's fused mask, cut down to its bounding box."""
        segments = []
        for value, result in self.results.items():
            # `result.labels` is cached, and so would keep a whole image for each structure.
            mask = result.internal.label_image().reshape(self.structures.grid.shape3) == 1
            segments.append(Segment.of(value, self.structures.legends[value], mask))
        return segments


@dataclass(kw_only=True, eq=False)
class StructuresResult(Result):
    """Structures that overlap, each of which was fused on its own.

    `result[name]` is one structure's `ImageResult`, whose labels are 0 and 1. The name's case and
    spacing do not matter.
    """

    extra_outputs: ClassVar[tuple[str, ...]] = ("probabilities", "raters")

    internal: StructuresFit = internal_field()

    @property
    def structures(self) -> tuple[str, ...]:
        """The structures' names, in the order of the probability volumes."""
        return tuple(legend.name for legend in self.internal.structures.legends.values())

    def __getitem__(self, name: str) -> ImageResult:
        for structure, result in self.internal.named_results():
            if name_key(structure) == name_key(str(name)):
                return result
        raise OptionError(f"There is no structure {name!r}. {choices(str(name), self.structures)}")

    @cached_property
    def raters(self) -> dict[str, dict[str, Any]]:
        """Each rater's mean `dice` with the result, total `volume`, and both `per_structure`."""
        figures_by_rater: dict[str, dict[str, Any]] = {}
        for structure, result in self.internal.named_results():
            for rater, performance in result.raters.items():
                per_structure = figures_by_rater.setdefault(rater, {})
                per_structure[structure] = {"dice": performance.dice, "volume": performance.volume}
        return {
            rater: {
                "dice": mean_of(figures["dice"] for figures in per_structure.values()),
                "volume": sum(figures["volume"] for figures in per_structure.values()),
                "per_structure": per_structure,
            }
            for rater, per_structure in figures_by_rater.items()
        }

    def summary(self) -> dict[str, Any]:
        fit = self.internal
        legends = fit.structures.legends
        return {
            "kind": "structures",
            "shape": fit.structures.grid.shape,
            "legend": {value: legend_to_json(legend) for value, legend in legends.items()},
            "structures": {
                legends[value].name: _structure_record(value, result)
                for value, result in fit.results.items()
            },
        }

    def write(self, path: Path, **extras: Path) -> None:
        fit = self.internal
        grid = fit.structures.grid
        image_format = format_of(path)
        assert isinstance(image_format, SegmentFormat)  # `check_names` has refused any other.
        image_format.write_segments(path, fit.segments, grid)
        if "probabilities" in extras:
            volumes = (_structure_probability(result) for result in fit.results.values())
            nifti.write_series(extras["probabilities"], volumes, len(fit.results), grid)

    @classmethod
    def check_names(cls, path: Path, extras: dict[str, Path]) -> None:
        if not (image_ending(path) and isinstance(format_of(path), SegmentFormat)):
            raise OutputError(
                f"{path} cannot hold structures that overlap, as the inputs' do. Write .seg.nrrd, "
                ".seg.dcm or .rtstruct.dcm, or take one structure with --segment NAME."
            )
        ImageResult.check_names(path, extras)


def structures_result(structures: Structures, results: dict[int, ImageResult]) -> StructuresResult:
    """Join the structures' results, which are given by the structure's value."""
    parts = list(results.values())
    last = parts[-1]
    return StructuresResult(
        internal=StructuresFit(structures=structures, results=results),
        method=", ".join(sorted({part.method for part in parts})),
        options=last.options,
        details={key: last.details[key] for key in _RUN_DETAILS if key in last.details},
        converged=all(part.converged for part in parts),
        iterations=max(part.iterations for part in parts),
    )


def _structure_record(value: int, result: ImageResult) -> dict[str, Any]:
    """Return one structure's entry in the sidecar. The legend is given once, for them all."""
    summary = {key: entry for key, entry in result.summary().items() if key != "legend"}
    return {
        "value": value,
        **summary,
        **run_fields(result),
        "raters": presenter_of(result).rater_records(),
    }


def _structure_probability(result: ImageResult) -> np.ndarray:
    """Return the probability of being inside a structure, even one that every rater left empty."""
    if 1 in result.classes:
        return result.probability(1)
    return 1 - result.probability(0)


class StructureRow(NamedTuple):
    """One structure's fused volume, the range of the raters' volumes, and their mean Dice."""

    name: str
    volume: float
    least_drawn: float
    most_drawn: float
    mean_dice: float | None


def structure_rows(result: StructuresResult) -> list[StructureRow]:
    """Describe each structure, with its volumes in cubic millimetres."""
    fit = result.internal
    voxel_volume = fit.structures.grid.voxel_volume
    rows = []
    for segment, structure in zip(fit.segments, fit.results.values(), strict=True):
        raters = structure.raters.values()
        drawn_voxels = [rater.volume or 0 for rater in raters]
        row = StructureRow(
            name=segment.legend.name,
            volume=rounded_volume(int(segment.inside.sum()) * voxel_volume),
            least_drawn=rounded_volume(min(drawn_voxels) * voxel_volume),
            most_drawn=rounded_volume(max(drawn_voxels) * voxel_volume),
            mean_dice=mean_of(rater.dice for rater in raters),
        )
        rows.append(row)
    return rows


@presenter_of.register(StructuresResult)
class StructuresPresenter(Presenter[StructuresResult]):
    """Reviews each structure as an image of its own, and tabulates them."""

    def review(self) -> None:
        for name, structure in self.result.internal.named_results():
            with notices.about(name):
                presenter_of(structure).review()

    def headline(self) -> list[str]:
        return [counted(len(self.result.structures), "structure")]

    def remarks(self) -> list[str]:
        return [*super().remarks(), "Structures overlap, so each was fused on its own."]

    def parts_table(self) -> ShownTable:
        return ShownTable(STRUCTURE_HEADER, structure_rows(self.result))
