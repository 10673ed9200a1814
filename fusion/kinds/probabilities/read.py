"""Read raters' probability maps onto one grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core import notices
from fusion.core.errors import InputError
from fusion.core.text import listed, natural_key
from fusion.files.reading import Reading, is_path
from fusion.formats.images.access import load_image
from fusion.formats.images.alignment import check_same_subject, is_on_grid, on_grid
from fusion.formats.images.common_grid import common_grid
from fusion.formats.images.label_names import start_legends
from fusion.formats.images.legend import Legend, name_key, renamed
from fusion.formats.images.volume import Volume
from fusion.kinds.images.read import read_mask
from fusion.kinds.images.source_checks import check_sources
from fusion.kinds.probabilities import nnunet
from fusion.kinds.probabilities.observation import Probabilities
from fusion.kinds.probabilities.values import class_probabilities


def read_probabilities(sources: Sequence[tuple[str, Any]], reading: Reading) -> Probabilities:
    """Find the grid and the classes of (rater, source) pairs, usually from the first alone.

    The raters' probabilities are read when the method asks for them.
    """
    start_legends(reading)
    check_sources([source for _, source in sources], reading)
    _note_input_files([source for _, source in sources], reading)

    # An .npz takes its geometry from the file beside it. Any that lack one go last, so that the
    # grid comes from a rater who has geometry.
    bare_archives = [source for _, source in sources if _is_bare_archive(source)]
    sources = sorted(sources, key=lambda pair: _is_bare_archive(pair[1]))
    first_rater, first_source = sources[0]
    first = _load_rater(first_rater, first_source, reading)
    reference = _reference(first, sources[1:], reading)
    if bare_archives and reference.grid.affine is None:
        notices.warn(
            f"{bare_archives[0]} has no segmentation beside it, so the result has no geometry. Add "
            "--reference with the scan that nnU-Net was given."
        )

    is_inside = None
    if reading.flags.mask is not None:
        is_inside = read_mask(reading.flags.mask, reference, reading) != 0
    class_count = first.data.shape[-1]
    legends = _class_legends(first, reading)
    source_of_rater = dict(sources)
    load = _RaterLoader(source_of_rater, reference, class_count, legends, is_inside, reading)
    raters = tuple(sorted(source_of_rater, key=natural_key))
    classes = tuple(range(class_count))
    return Probabilities(raters, classes, reference.grid, legends | reading.internal.legends, load)


def _note_input_files(sources: Sequence[Any], reading: Reading) -> None:
    """Check that the files exist, and keep outputs from replacing them or their segmentations."""
    for source in sources:
        if not is_path(source):
            continue
        path = reading.file(source)
        segmentation = nnunet.segmentation_beside(path)
        if segmentation is not None:
            reading.files.append(segmentation.absolute())


def _is_bare_archive(source: Any) -> bool:
    """Tell whether a source is an .npz file that has no segmentation beside it."""
    return nnunet.is_archive(source) and nnunet.segmentation_beside(Path(source)) is None


def _load_rater(rater: str, source: Any, reading: Reading) -> Volume:
    """Read one rater's (x, y, z, classes) probabilities, on the rater's own grid."""
    volume = class_probabilities(load_image(source, f"Rater {rater}", reading))
    class_count = volume.data.shape[-1]
    reading.check_limit("labels", class_count, f"Classes in {volume.name}")
    if reading.flags.segment is not None and class_count > 2:
        raise InputError(
            f"--segment cannot take one class from the probabilities in {volume.name}."
        )
    if nnunet.is_archive(source):
        return nnunet.with_geometry(volume, Path(source), reading)
    return volume


def _reference(first: Volume, others: Sequence[tuple[str, Any]], reading: Reading) -> Volume:
    """Choose the result's grid, and return it as a volume without data.

    The other raters are read only if the grid may have to grow to hold them.
    """
    masks = [_foreground_volume(first)]
    if first.is_cropped or reading.flags.resample:
        for rater, source in others:
            masks.append(_foreground_volume(_load_rater(rater, source, reading)))
    reference, _ = common_grid(masks, reading)
    return replace(reference, data=np.empty(0))


def _foreground_volume(volume: Volume) -> Volume:
    """Reduce probabilities to a mask of their foreground, which is enough to choose a grid."""
    return replace(volume, data=_is_foreground(volume.data))


def _is_foreground(probabilities: np.ndarray) -> np.ndarray:
    """Mark the voxels where the labels together are likelier than the background."""
    return probabilities[..., 0] < 0.5


def _class_legends(volume: Volume, reading: Reading) -> dict[int, Legend]:
    """Return a file's legends of its foreground classes, after --rename."""
    foreground_classes = range(1, volume.data.shape[-1])
    return {
        value: renamed(legend, reading.flags.rename)
        for value, legend in volume.legends.items()
        if value in foreground_classes
    }


def _values_by_name(legends: dict[int, Legend]) -> dict[str, int]:
    return {name_key(legend.name): value for value, legend in legends.items()}


@dataclass(frozen=True, eq=False)
class _RaterLoader:
    """Reads one rater's probabilities onto the result's grid, with the first rater's classes.

    Attributes:
        sources: Each rater's source, by name.
        reference: A volume on the result's grid.
        class_count: How many classes there are, with the background.
        legends: The first rater's names for the classes.
        is_inside: The mask, if there is one.
        reading: The flags.
    """

    sources: dict[str, Any]
    reference: Volume
    class_count: int
    legends: dict[int, Legend]
    is_inside: np.ndarray | None
    reading: Reading

    def __call__(self, rater: str) -> np.ndarray:
        volume = _load_rater(rater, self.sources[rater], self.reading)
        check_same_subject([self.reference, volume])
        probabilities = self._on_result_grid(replace(volume, data=self._in_class_order(volume)))
        if self.is_inside is not None:
            probabilities = self._masked(probabilities, self.is_inside)
        # Only a view is made read-only, since the data may be the caller's own array.
        probabilities = probabilities.view()
        probabilities.flags.writeable = False
        return probabilities

    def _in_class_order(self, volume: Volume) -> np.ndarray:
        """Return a rater's data with its classes in the first rater's order, if both name them."""
        class_count = volume.data.shape[-1]
        if class_count != self.class_count:
            raise InputError(
                f"{volume.name} has {class_count} classes, with the background, but the first "
                f"input has {self.class_count}. Give models of the same classes."
            )
        first_values = _values_by_name(self.legends)
        rater_values = _values_by_name(_class_legends(volume, self.reading))
        if not first_values or not rater_values or first_values == rater_values:
            return volume.data

        is_every_class_named = len(first_values) >= class_count - 1
        if first_values.keys() != rater_values.keys() or not is_every_class_named:
            raise InputError(
                f"{volume.name} has the classes {listed(rater_values)}, but the first input "
                f"{listed(first_values)}. If they mean the same, add --rename OLD=NEW."
            )
        names_in_order = sorted(first_values, key=lambda name: first_values[name])
        order = [0] + [rater_values[name] for name in names_in_order]  # The background is first.
        return volume.data[..., order]

    def _on_result_grid(self, volume: Volume) -> np.ndarray:
        """Return a rater's probabilities on the result's grid, with background where they end."""
        grid = self.reference.grid
        shape = volume.grid.shape3
        if shape == grid.shape3 and np.array_equal(volume.grid.to_world, grid.to_world):
            return volume.data.reshape(*grid.shape, -1)

        # The voxels are numbered from 1, and the numbers are put on the grid as labels would be.
        # That shows where each of the grid's voxels comes from, with 0 for beyond the image.
        numbers = np.arange(1, np.prod(shape) + 1, dtype=np.uint32).reshape(shape, order="F")
        numbered = replace(volume, data=numbers)
        with notices.muted():
            source_numbers = on_grid(numbered, self.reference, self.reading)
        if not is_on_grid(numbered, grid):
            _warn_of_lost_foreground(volume, source_numbers)

        probabilities = np.empty((*grid.shape, self.class_count), np.float32, order="F")
        for label in range(self.class_count):
            beyond_image = np.float32(1 if label == 0 else 0)
            by_number = np.append(beyond_image, volume.data[..., label].ravel("F"))
            probabilities[..., label] = by_number[source_numbers]
        return probabilities

    def _masked(self, probabilities: np.ndarray, is_inside: np.ndarray) -> np.ndarray:
        """Make every voxel outside the mask certain to be background."""
        if _is_foreground(probabilities)[~is_inside].any():
            notices.warn("Raters find labels outside the mask, where the result is background.")
        certain_background = np.eye(self.class_count, dtype=np.float32)[0]
        return np.where(is_inside[..., None], probabilities, certain_background)


def _warn_of_lost_foreground(volume: Volume, kept_numbers: np.ndarray) -> None:
    """Warn if some of a rater's foreground is not on the result's grid.

    Args:
        volume: The rater's probabilities.
        kept_numbers: The voxels that are on the grid, numbered from 1 in Fortran order.
    """
    is_foreground = _is_foreground(volume.data).ravel("F")
    is_kept = np.zeros(len(is_foreground) + 1, bool)
    is_kept[kept_numbers] = True
    if is_foreground[~is_kept[1:]].any():
        notices.warn(f"Some of {volume.name} is not on the result's grid, and is left out.")
