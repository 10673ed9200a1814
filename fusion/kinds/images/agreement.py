"""How well raters agree on one label image: by their overlaps, and by their surfaces."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fusion.agreement.assessment import Assessment, Request, assess_kind, measure
from fusion.agreement.odd_raters import odd_rater_remarks
from fusion.agreement.pair_means import ONE_IMAGE, ONE_RATER, with_means, worst_rows
from fusion.agreement.volumes import Volumes
from fusion.core.notices import warn
from fusion.core.running import Context
from fusion.core.statistic import AgreementFigure, Statistic
from fusion.core.text import counted
from fusion.formats.images.grid import Grid
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.overlaps import NO_CLASS, Overlaps
from fusion.kinds.images.pair_distances import surface_figures
from fusion.kinds.images.rater_pairs import RaterPairs
from fusion.kinds.images.score import SurfaceDiceOptions

_DICE = "dice"
_CONFORMITY = "conformity-index"
_SURFACE_DICE = "surface-dice"
_HAUSDORFF = "hausdorff-95"

NO_LABELS = "nobody drew any label"
_NO_MESH = "surface labels come without the mesh that distances need"
_NO_SHARED_VOXEL = "the two raters labelled no voxel in common"
_NEITHER_DREW = "neither rater drew the label"
_ONE_DREW = "only one rater of the pair drew the label (the means leave such pairs out)"
_NO_SURFACE = "a rater's surface lies outside the compared voxels (the means leave such pairs out)"


class OverlapAgreement(Statistic):
    """The overlap of two raters' labels, from 0 to 1, as a mean over labels and pairs."""

    name = _DICE
    accepts = (LabelMaps,)

    def measure(self, maps: LabelMaps, options: Any, context: Context) -> Iterator[AgreementFigure]:
        """Yield Dice for each label and pair, with its means, and the conformity index."""
        compared = RaterPairs(maps, context)
        dice_rows = []
        conformity_rows = []
        for (rater, other), column_pairs in compared.pairs.items():
            overlaps = [compared.overlaps(columns) for columns in column_pairs]
            dice = [of_columns.dice for of_columns in overlaps]
            intersection = np.mean([of_columns.both for of_columns in overlaps], axis=0)
            union = np.mean([of_columns.union for of_columns in overlaps], axis=0)
            for index, label in compared.labels.items():
                about: dict[str, Any] = {"label": label, "rater": rater, "other": other}
                if union[index]:
                    mean_dice = float(np.nanmean([values[index] for values in dice]))
                    dice_rows.append(AgreementFigure(_DICE, mean_dice, **about))
                    # With the union as its weight, a mean of these is a ratio of sums.
                    share, weight = float(intersection[index] / union[index]), float(union[index])
                    conformity_rows.append(
                        AgreementFigure(_CONFORMITY, share, weight=weight, **about)
                    )
                else:
                    about["reason"] = _why_undefined(overlaps, index)
                    dice_rows.append(AgreementFigure(_DICE, None, **about))
                    conformity_rows.append(AgreementFigure(_CONFORMITY, None, **about))

        yield from with_means(_DICE, dice_rows, _why_no_rows(compared))
        for figure in with_means(_CONFORMITY, conformity_rows, _why_no_rows(compared)):
            if figure.rater is None:
                yield figure

    def meanings(self) -> dict[str, str]:
        return super().meanings() | {
            _CONFORMITY: "The sum of all pairs' intersections over the sum of their unions."
        }


class SurfaceAgreement(Statistic):
    """The share of two raters' surfaces that lies within the tolerance of the other's."""

    name = _SURFACE_DICE
    accepts = (LabelMaps,)
    Options = SurfaceDiceOptions

    def measure(
        self, maps: LabelMaps, options: SurfaceDiceOptions, context: Context
    ) -> Iterator[AgreementFigure]:
        """Yield both figures, since they come from the same distances."""
        if maps.grid.on_surface:
            yield from (AgreementFigure(name, None, reason=_NO_MESH) for name in self.meanings())
            return

        compared = RaterPairs(maps, context)
        measured = surface_figures(compared, options)
        rows: dict[str, list[AgreementFigure]] = {_SURFACE_DICE: [], _HAUSDORFF: []}
        for (rater, other), column_pairs in compared.pairs.items():
            overlaps: list[Overlaps] = []  # They are counted only if a figure needs a reason.
            for index, label in compared.labels.items():
                of_columns = [measured[index, columns] for columns in column_pairs]
                for name, values in zip(rows, zip(*of_columns, strict=True), strict=True):
                    defined = [value for value in values if value is not None]
                    about: dict[str, Any] = {"label": label, "rater": rater, "other": other}
                    if not defined:
                        overlaps = overlaps or [compared.overlaps(pair) for pair in column_pairs]
                        about["reason"] = _why_undefined(overlaps, index)
                    mean = sum(defined) / len(defined) if defined else None
                    rows[name].append(AgreementFigure(name, mean, **about))
        for name, of_statistic in rows.items():
            yield from with_means(name, of_statistic, _why_no_rows(compared))

    def meanings(self) -> dict[str, str]:
        return super().meanings() | {
            _HAUSDORFF: "The 95th percentile of the distances between two raters' surfaces, in mm."
        }


def _why_no_rows(compared: RaterPairs) -> str:
    if len(compared.maps.raters) < 2:
        return ONE_RATER
    return _NO_SHARED_VOXEL if compared.labels else NO_LABELS


def _why_undefined(overlaps: list[Overlaps], index: int) -> str:
    """Say why a pair has no figure for a class, given the overlaps of the pair's images."""
    if not any(of_columns.is_drawn.any() for of_columns in overlaps):
        return _NO_SHARED_VOXEL
    if not any(of_columns.is_drawn[index] for of_columns in overlaps):
        return _NEITHER_DREW
    if not any(of_columns.first[index] and of_columns.second[index] for of_columns in overlaps):
        return _ONE_DREW
    return _NO_SURFACE


@assess_kind.register(LabelMaps)
def _assess_label_maps(maps: LabelMaps, request: Request) -> Assessment:
    maps = with_repeats_joined(maps, request)
    return described(measure(maps, request), [maps], request)


def with_repeats_joined(maps: LabelMaps, request: Request) -> LabelMaps:
    """Give a rater's repeats that rater's name again, if a study's case has numbered them."""
    if not request.case_raters:
        return maps
    raters = tuple(request.case_raters.get(name, name) for name in maps.votes.raters)
    return replace(maps, votes=replace(maps.votes, raters=raters))


def described(
    assessment: Assessment, images: list[LabelMaps], request: Request, noun: str = "label"
) -> Assessment:
    """Add what a reader should know to the figures of one image.

    Args:
        assessment: The bare figures.
        images: The image's label maps: one, or one for each structure.
        request: Tells whether the image is a case of a study.
        noun: What a label is called.
    """
    parts = [RaterPairs(maps, request.context) for maps in images]
    grid, raters = images[0].grid, images[0].raters
    n_labels = sum(len(part.labels) for part in parts)
    assessment.subject = f"{counted(len(raters), 'rater')} and {counted(n_labels, noun)}"
    assessment.leading = (_DICE, _CONFORMITY if grid.on_surface else _HAUSDORFF)
    assessment.pair_statistic = _DICE
    assessment.remarks += parts[0].remarks()
    if any(part.is_partly_labelled for part in parts):
        assessment.remarks.append("Each pair is compared only where both raters gave a label.")
    if not grid.on_surface:
        tolerance = float(request.options.get("tolerance", SurfaceDiceOptions.tolerance))
        assessment.remarks.append(f"The tolerance of {_SURFACE_DICE} is {tolerance:g} mm.")
    if grid.affine is None and not grid.on_surface:
        assessment.remarks.append("The images have no geometry, so a voxel counts as 1 mm wide.")

    if sorted(grid.shape3)[1] == 1 and not grid.on_surface:
        warn(
            "Each rater's list was read as an image of one row, with 0 as the background. For "
            "ratings of items, give a data frame with a column for each rater, and wide=True."
        )

    if request.is_case_of_study:
        assessment.volumes = _volumes(parts)
        return assessment
    assessment.remarks += odd_rater_remarks(assessment.figures, _DICE)
    assessment.remarks.append(f"{ONE_IMAGE} One image's voxels are not an independent sample.")
    if n_labels > 1:
        rows = [figure for figure in assessment.figures if figure.label and not figure.rater]
        assessment.disagreements = worst_rows(rows, _DICE, "label")
    return assessment


def _volumes(parts: list[RaterPairs]) -> Volumes:
    """Measure each rater's volume of each label, among the voxels that all the raters labelled."""
    grid = parts[0].maps.grid
    sizes = {}
    has_shared_voxels = False
    for part in parts:
        is_shared = np.all([classes != NO_CLASS for classes in part.classes], axis=0)
        has_shared_voxels |= bool(is_shared.any())
        counts = part.maps.votes.counts[is_shared]
        by_column = np.array(
            [np.bincount(classes[is_shared], counts, len(part.values)) for classes in part.classes]
        )
        for rater, columns in part.columns_by_rater.items():
            voxels = by_column[columns].mean(axis=0)
            for index, label in part.labels.items():
                sizes[label, rater] = float(voxels[index] * _size_of_voxel(grid))
    return Volumes(
        raters=parts[0].maps.raters if has_shared_voxels else (),
        sizes=sizes,
        unit=_unit_of_volume(grid),
        is_partial=any(part.is_partly_labelled for part in parts),
    )


def _size_of_voxel(grid: Grid) -> float:
    return 1.0 if grid.on_surface else grid.voxel_volume


def _unit_of_volume(grid: Grid) -> str:
    if grid.on_surface:
        return "vertices"
    if grid.affine is None:
        return "voxels"
    return "mm³" if len(grid.shape) > 2 else "mm²"
