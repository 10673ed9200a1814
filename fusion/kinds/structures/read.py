"""Read files of structures, and take a mask of each structure from each file."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from fusion.core import notices
from fusion.core.errors import InputError
from fusion.core.flags import Flags
from fusion.core.patterns import distinct
from fusion.core.ratings import BACKGROUND
from fusion.core.text import natural_key
from fusion.files.reading import Reading
from fusion.formats.images.access import load_image
from fusion.formats.images.alignment import on_grid
from fusion.formats.images.common_grid import common_grid
from fusion.formats.images.label_names import check_renames, renumberings
from fusion.formats.images.label_values import remap_table, stored_labels
from fusion.formats.images.legend import Legend, legend_with_defaults
from fusion.formats.images.segmentations import mask_of
from fusion.formats.images.volume import Volume
from fusion.kinds.images.label_mismatches import warn_of_lacking_names
from fusion.kinds.images.read import read_label_maps, shown_legends
from fusion.kinds.structures.observation import Structures


class MatchedFiles(NamedTuple):
    """Files whose structures have been matched by name.

    Attributes:
        reference: An image on the grid that they share.
        volumes: The files, each still on its own grid and with its own values.
        structure_of_label: For each file, the structure's value for each of the file's labels.
        legends: Each structure's name and colour, by its value.
    """

    reference: Volume
    volumes: list[Volume]
    structure_of_label: list[dict[int, int]]
    legends: dict[int, Legend]

    def masks(self, structure: int, reading: Reading) -> Iterator[Volume]:
        """Yield each file's mask of one structure, on the shared grid. It may be empty."""
        for volume, structure_of in zip(self.volumes, self.structure_of_label, strict=True):
            labels = [label for label in structure_of if structure_of[label] == structure]
            mask = on_grid(mask_of(volume, labels), self.reference, reading)
            yield Volume(volume.name, mask, self.reference.grid)


def match_files(sources: Sequence[tuple[str, Any]], reading: Reading) -> MatchedFiles:
    """Load (description, source) pairs, and give each structure one value in all of them."""
    loaded = [
        source if isinstance(source, Volume) else load_image(source, description, reading)
        for description, source in sources
    ]
    volumes = [
        stored_labels(volume, reading) if volume.segments is None else volume for volume in loaded
    ]
    names = [legend.name for volume in volumes for legend in volume.legends.values()]
    check_renames(names, reading)

    remap = remap_table(reading)
    structure_of_label = [
        _structure_values(volume, renumbering, remap)
        for volume, renumbering in zip(volumes, renumberings(volumes, reading), strict=True)
    ]
    values = {value for of_file in structure_of_label for value in of_file.values()}
    structures = sorted(values - {BACKGROUND})
    if values and not structures:
        raise InputError("Every structure is read as the background (0). Check --remap.")
    reading.check_limit("labels", len(structures), "Structures")

    known_legends = shown_legends([], reading)
    legends = {value: legend_with_defaults(value, known_legends) for value in structures}
    reference, volumes = common_grid(volumes, reading)
    return MatchedFiles(reference, volumes, structure_of_label, legends)


def _structure_values(
    volume: Volume, renumbering: dict[int, int], remap: dict[int, int]
) -> dict[int, int]:
    """Return what each of a file's labels becomes: first by its name, and then by --remap."""
    labels = distinct(volume.data).tolist() if volume.segments is None else list(volume.legends)
    values = {}
    for label in labels:
        if label != BACKGROUND:
            shared_value = renumbering.get(label, label)
            values[label] = remap.get(shared_value, shared_value)
    return values


def read_structures(sources: Sequence[tuple[str, Any]], reading: Reading) -> Structures | None:
    """Read (rater, source) pairs as the raters' masks of each structure, if there is any."""
    sources = sorted(sources, key=lambda pair: natural_key(pair[0]))
    raters = [rater for rater, _ in sources]
    matched = match_files([(f"Rater {rater}", source) for rater, source in sources], reading)
    if not matched.legends:
        return None
    warn_of_lacking_names(list(zip(raters, matched.volumes, strict=True)), reading)

    # The flags that choose and rename labels have done their work, and must not act on the masks.
    flags = reading.flags
    mask_flags = Flags(mask=flags.mask, resample=flags.resample, limit=flags.limit)
    mask_reading = Reading(mask_flags, reading.files)
    masks = {}
    for value, legend in matched.legends.items():
        with notices.about(legend.name), notices.reporting_progress(None):
            rater_masks = list(zip(raters, matched.masks(value, reading), strict=True))
            maps = read_label_maps(rater_masks, mask_reading)
        masks[value] = replace(maps, name=legend.name, legends={1: legend})
        notices.progress("Reading structures", len(masks), len(matched.legends))
    return Structures(matched.reference.grid, matched.legends, masks)
