"""Reading raters' probability maps onto one grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core import notices
from fusion.core.errors import InputError
from fusion.core.text import listed, natural_key
from fusion.files.names import image_ending
from fusion.files.reading import Reading, is_path
from fusion.formats.images.access import load_image
from fusion.formats.images.alignment import check_same_subject, is_on_grid, on_grid
from fusion.formats.images.common_grid import common_grid
from fusion.formats.images.label_names import start_legends
from fusion.formats.images.legend import Legend, name_key, renamed
from fusion.formats.images.volume import Volume
from fusion.kinds.images.read import check_sources, read_mask
from fusion.kinds.probabilities import nnunet
from fusion.kinds.probabilities.observation import Probabilities
from fusion.kinds.probabilities.values import class_probabilities


def read_probabilities(sources: Sequence[tuple[str, Any]], reading: Reading) -> Probabilities:
    """This reads the first rater, for the grid and the classes. The rest wait for the method."""
    start_legends(reading)
    check_sources([source for _, source in sources], reading)
    for path in (Path(source) for _, source in sources if is_path(source)):
        reading.files += map(
            Path.absolute, filter(None, [reading.file(path), nnunet.segmentation_beside(path)])
        )
    # An .npz takes its geometry from the file beside it, which some raters may lack.
    unplaced = [
        source
        for _, source in sources
        if _is_archive(source) and not nnunet.segmentation_beside(Path(source))
    ]
    sources = sorted(sources, key=lambda pair: is_path(pair[1]) and pair[1] in unplaced)
    first = _loaded(*sources[0], reading)
    outlines = [_outline(first)]
    if first.is_cropped or reading.flags.resample:
        outlines += [_outline(_loaded(*pair, reading)) for pair in sources[1:]]
    reference = replace(common_grid(outlines, reading)[0], data=np.empty(0))
    if unplaced and reference.grid.affine is None:
        notices.warn(
            f"{unplaced[0]} has no segmentation beside it, so the result has no geometry. Add "
            "--reference with the scan that nnU-Net was given."
        )
    mask = reading.flags.mask
    inside = None if mask is None else read_mask(mask, reference, reading) != 0
    classes, legends = tuple(range(first.data.shape[-1])), _names(first, reading)
    load = _Loader(dict(sources), reference, len(classes), legends, inside, reading)
    raters = tuple(sorted(dict(sources), key=natural_key))
    return Probabilities(raters, classes, reference.grid, legends | reading.internal.legends, load)


def _loaded(rater: str, source: Any, reading: Reading) -> Volume:
    volume = class_probabilities(load_image(source, f"Rater {rater}", reading))
    reading.check_limit("labels", volume.data.shape[-1], f"Classes in {volume.name}")
    if reading.flags.segment is not None and volume.data.shape[-1] > 2:
        raise InputError(
            f"--segment cannot take one class from the probabilities in {volume.name}."
        )
    return nnunet.placed(volume, Path(source), reading) if _is_archive(source) else volume


def _is_archive(source: Any) -> bool:
    return is_path(source) and image_ending(source) == ".npz"


def _outline(volume: Volume) -> Volume:
    """Where a label is likelier than the background, which is all that choosing a grid needs."""
    return replace(volume, data=volume.data[..., 0] < 0.5)


def _names(volume: Volume, reading: Reading) -> dict[int, Legend]:
    classes = range(1, volume.data.shape[-1])
    return {
        v: renamed(of, reading.flags.rename) for v, of in volume.legends.items() if v in classes
    }


@dataclass(frozen=True, eq=False)
class _Loader:
    sources: dict[str, Any]
    reference: Volume
    classes: int
    legends: dict[int, Legend]
    inside: np.ndarray | None
    reading: Reading

    def __call__(self, rater: str) -> np.ndarray:
        volume = _loaded(rater, self.sources[rater], self.reading)
        check_same_subject([self.reference, volume])
        chances = self._placed(replace(volume, data=self._in_order(volume)))
        if self.inside is not None:
            if (chances[..., 0] < 0.5)[~self.inside].any():
                notices.warn("Raters find labels outside the mask, where the result is background.")
            background = np.eye(self.classes, dtype=np.float32)[0]
            chances = np.where(self.inside[..., None], chances, background)
        chances = chances.view()
        chances.flags.writeable = False  # it may be the caller's own array
        return chances

    def _in_order(self, volume: Volume) -> np.ndarray:
        """Named classes are matched by name."""
        if (count := volume.data.shape[-1]) != self.classes:
            raise InputError(
                f"{volume.name} has {count} classes, with the background, but the first input has "
                f"{self.classes}. Give models of the same classes."
            )
        ours, own = (
            {name_key(legend.name): value for value, legend in legends.items()}
            for legends in (self.legends, _names(volume, self.reading))
        )
        if not (ours and own) or ours == own:
            return volume.data
        if ours.keys() != own.keys() or len(ours) < count - 1:
            raise InputError(
                f"{volume.name} has the classes {listed(own)}, but the first input {listed(ours)}. "
                "If they mean the same, add --rename OLD=NEW."
            )
        return volume.data[..., [0, *(own[name] for name in sorted(ours, key=ours.__getitem__))]]

    def _placed(self, volume: Volume) -> np.ndarray:
        grid, shape = self.reference.grid, volume.grid.shape3
        if shape == grid.shape3 and np.array_equal(volume.grid.to_world, grid.to_world):
            return volume.data.reshape(*grid.shape, -1)
        # Each voxel's number goes through the usual rules for grids. 0 is beyond the image.
        numbers = np.arange(1, np.prod(shape) + 1, dtype=np.uint32).reshape(shape, order="F")
        with notices.muted():
            places = on_grid(replace(volume, data=numbers), self.reference, self.reading)
        if not is_on_grid(replace(volume, data=numbers), grid):
            is_kept = np.zeros(numbers.size + 1, bool)
            is_kept[places] = True
            if (volume.data[..., 0].ravel("F") < 0.5)[~is_kept[1:]].any():
                notices.warn(f"Some of {volume.name} is not on the result's grid, and is left out.")
        chances = np.empty((*grid.shape, self.classes), np.float32, order="F")
        for label in range(self.classes):
            beyond = np.float32(label == 0)
            chances[..., label] = np.append(beyond, volume.data[..., label].ravel("F"))[places]
        return chances
