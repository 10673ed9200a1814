"""Reading files of structures as a mask of each structure from each file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fusion.core import notices
from fusion.core.flags import Flags
from fusion.core.patterns import distinct
from fusion.core.text import natural_key
from fusion.core.threads import in_threads
from fusion.files.reading import Reading, is_path
from fusion.formats.images.access import load_image, may_have_segments
from fusion.formats.images.alignment import on_grid
from fusion.formats.images.common_grid import common_grid
from fusion.formats.images.label_names import check_renames, renumberings
from fusion.formats.images.label_values import remap_table, stored_labels
from fusion.formats.images.legend import Legend, named
from fusion.formats.images.segmentations import mask_of
from fusion.formats.images.volume import Volume
from fusion.kinds.images.label_mismatches import warn_of_lacking_names
from fusion.kinds.images.read import read_label_maps, shown_legends
from fusion.kinds.structures.observation import Structures


def any_overlap(sources: Sequence[tuple[str, Any]], reading: Reading) -> bool:
    """Of (description, source) pairs. The files are kept for whoever reads them next."""
    if reading.flags.segment is not None or reading.flags.binarize or reading.flags.stack:
        return False
    wanted = [(name, source) for name, source in sources if may_have_segments(source)]
    volumes = list(in_threads(lambda pair: load_image(pair[1], pair[0], reading), wanted))
    for (_, source), volume in zip(wanted, volumes, strict=True):
        if is_path(source):
            reading.internal.kept_images[Path(source)] = volume
    return any(volume.overlap for volume in volumes)


@dataclass(frozen=True, eq=False)
class Matched:
    """Files whose structures have been matched by name.

    Attributes:
        reference: An image on the grid that they share.
        values: For each file, the value of the structure that each of its own labels is.
    """

    reference: Volume
    volumes: list[Volume]
    values: list[dict[int, int]]
    legends: dict[int, Legend]

    @classmethod
    def of(cls, sources: Sequence[tuple[str, Any]], reading: Reading) -> "Matched":
        loaded = [
            s if isinstance(s, Volume) else load_image(s, name, reading) for name, s in sources
        ]
        volumes = [v if v.segments is not None else stored_labels(v, reading) for v in loaded]
        check_renames([legend.name for v in volumes for legend in v.legends.values()], reading)
        remap, values = remap_table(reading), []
        for volume, changes in zip(volumes, renumberings(volumes, reading), strict=True):
            own = volume.legends if volume.segments is not None else distinct(volume.data).tolist()
            shared = {value: changes.get(value, value) for value in own if value}
            values.append({value: remap.get(new, new) for value, new in shared.items()})
        names = shown_legends([], reading)
        used = sorted({new for own in values for new in own.values()} - {0})
        reading.check_limit("labels", len(used), "Structures")
        return cls(*common_grid(volumes, reading), values, {v: named(v, names) for v in used})

    def masks(self, structure: int, reading: Reading) -> Iterator[Volume]:
        for volume, values in zip(self.volumes, self.values, strict=True):
            mask = mask_of(volume, (own for own, new in values.items() if new == structure))
            yield Volume(volume.name, on_grid(mask, self.reference, reading), self.reference.grid)


def read_structures(sources: Sequence[tuple[str, Any]], reading: Reading) -> Structures:
    sources = sorted(sources, key=lambda pair: natural_key(pair[0]))
    raters = [rater for rater, _ in sources]
    matched = Matched.of([(f"Rater {rater}", source) for rater, source in sources], reading)
    files = zip(raters, matched.volumes, strict=True)
    warn_of_lacking_names([pair for pair in files if pair[1].segments is not None], reading)
    flags = reading.flags
    plain = Reading(
        Flags(mask=flags.mask, resample=flags.resample, limit=flags.limit), reading.files
    )
    masks = {}
    for value, legend in matched.legends.items():
        with notices.about(legend.name), notices.reporting_progress(None):
            given = list(zip(raters, matched.masks(value, reading), strict=True))
            masks[value] = replace(
                read_label_maps(given, plain), name=legend.name, legends={1: legend}
            )
        notices.progress("Reading structures", len(masks), len(matched.legends))
    return Structures(matched.reference.grid, matched.legends, masks)
