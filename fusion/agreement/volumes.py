"""How well the raters of a study agree on each label's volume."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fusion.agreement.icc import MEANINGS, RatedNumbers, icc_figures
from fusion.core.statistic import AgreementFigure
from fusion.core.text import counted, listed, natural_key
from fusion.report.page import Section

# The report has plots for at most this many labels, and for pairs among this many raters.
_MOST_PLOTTED_LABELS = 8
_MOST_PLOTTED_RATERS = 30


class Volumes(NamedTuple):
    """The raters' volumes in one image.

    Attributes:
        raters: Those who have volumes. There are none if no voxel was labelled by them all.
        sizes: The volume of each (label, rater). A label that nobody drew need not be there.
        unit: The volumes' unit.
        is_partial: Whether voxels are left out because some rater did not label them.
    """

    raters: tuple[str, ...]
    sizes: dict[tuple[str, str], float]
    unit: str
    is_partial: bool


@dataclass(frozen=True, eq=False)
class StudyVolumes:
    """The raters' volumes in all the images of a study.

    Attributes:
        by_image: Each image's volumes. There is at least one image.
    """

    by_image: Mapping[str, Volumes]

    @cached_property
    def _labels(self) -> list[str]:
        names = {label for image in self.by_image.values() for label, _ in image.sizes}
        return sorted(names, key=natural_key)

    @cached_property
    def _raters(self) -> list[str]:
        names = {rater for image in self.by_image.values() for rater in image.raters}
        return sorted(names, key=natural_key)

    @cached_property
    def _units(self) -> list[str]:
        return sorted({image.unit for image in self.by_image.values()})

    @cached_property
    def _numbers(self) -> dict[str, RatedNumbers]:
        """Each label's volumes, with the images as items. A label that is not drawn has 0."""
        images = [image for image in self.by_image.values() if image.raters]
        place = {rater: index for index, rater in enumerate(self._raters)}
        looks = [(image, rater) for image in images for rater in image.raters]
        item = np.repeat(np.arange(len(images)), [len(image.raters) for image in images])
        rater = np.array([place[name] for _, name in looks], int)
        return {
            label: RatedNumbers(
                item,
                rater,
                np.array([image.sizes.get((label, name), 0.0) for image, name in looks]),
            )
            for label in self._labels
        }

    def _why_undefined(self) -> str | None:
        if len(self._units) > 1:
            return f"the images' volumes have different units ({listed(self._units)})"
        if not self._raters:
            return "no image has a voxel that all its raters labelled"
        if len(self.by_image) < 2:
            return "there is only one image"
        return None

    def figures(self) -> Iterator[AgreementFigure]:
        """Yield the six intraclass correlations of each label's volume."""
        reason = self._why_undefined()
        for label in self._labels:
            if reason is None:
                yield from (replace(icc, label=label) for icc in icc_figures(self._numbers[label]))
            else:
                yield from (AgreementFigure(n, None, label=label, reason=reason) for n in MEANINGS)

    def remarks(self) -> list[str]:
        """Say what the correlations are of, and what bears on them."""
        if self._why_undefined() or not self._labels:
            return []
        remarks = [f"The ICCs are of each label's volume, in {self._units[0]}."]
        if any(image.is_partial for image in self.by_image.values()):
            remarks.append("A volume counts only the voxels that all the image's raters labelled.")
        left_out = [name for name, image in self.by_image.items() if not image.raters]
        if left_out:
            remarks.append(f"The ICCs leave out images with no such voxel: {listed(left_out)}.")
        absent = [label for label, numbers in self._numbers.items() if not numbers.item_means.all()]
        if absent:
            remarks.append(
                "An image in which nobody drew a label counts as agreement on a volume of 0, which "
                f"raises the ICCs of {listed(absent)}."
            )
        return remarks

    def sections(self) -> list[Section]:
        """Draw Bland-Altman plots of the largest labels, for the pairs that share most images."""
        from fusion.agreement.plots import MOST_PANELS, PairedNumbers, bland_altman_plots

        if self._why_undefined() or not self._labels:
            return []
        shared_pairs = self._pairs_by_shared_images()
        pairs = sorted(shared_pairs[:MOST_PANELS])
        if not pairs:
            return []
        labels = sorted(self._labels, key=lambda label: -self._numbers[label].value.sum())
        section = Section("Volumes")
        if len(labels) > _MOST_PLOTTED_LABELS:
            section.parts.append(
                f"These are the {_MOST_PLOTTED_LABELS} largest of {counted(len(labels), 'label')}."
            )
        if len(shared_pairs) > len(pairs):
            section.parts.append(f"The plots are of the {len(pairs)} pairs that share most images.")
        for label in labels[:_MOST_PLOTTED_LABELS]:
            table = self._table(label)
            paired = []
            for first, second in pairs:
                is_shared = ~np.isnan(table[first] + table[second])
                names = self._raters[first], self._raters[second]
                paired.append(
                    PairedNumbers(*names, table[first, is_shared], table[second, is_shared])
                )
            caption = f"The volume of label {label} in each image, in {self._units[0]}."
            section.parts.append(bland_altman_plots(paired, caption))
        return [section]

    def _table(self, label: str) -> np.ndarray:
        """Return a label's (raters, images) volumes, with NaN where a rater lacks an image."""
        numbers = self._numbers[label]
        table = np.full((len(self._raters), numbers.n_items), np.nan)
        table[numbers.rater, numbers.item] = numbers.value
        return table

    def _pairs_by_shared_images(self) -> list[tuple[int, int]]:
        """Return the busiest raters' pairs that share two images or more, with the most first."""
        has_image = ~np.isnan(self._table(self._labels[0]))
        busiest = np.argsort(-has_image.sum(axis=1), kind="stable")[:_MOST_PLOTTED_RATERS]
        shared = {
            (first, second): np.count_nonzero(has_image[first] & has_image[second])
            for first, second in combinations(sorted(busiest.tolist()), 2)
        }
        return sorted((pair for pair in shared if shared[pair] > 1), key=lambda pair: -shared[pair])
