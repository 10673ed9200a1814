"""Read the scans that go with label images."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fusion.core import notices
from fusion.core.errors import InputError
from fusion.core.flags import Flags
from fusion.core.text import counted
from fusion.core.threads import in_threads
from fusion.files.reading import Reading, ReadingState
from fusion.formats.images.legend import Legend
from fusion.formats.images.scans import channels_on, load_scan
from fusion.formats.images.volume import Volume
from fusion.kinds.atlases.misregistration import warn_of_misregistration
from fusion.kinds.atlases.observation import Atlases, Scans, with_scans
from fusion.kinds.atlases.role_checks import check_roles
from fusion.kinds.atlases.sources import LabelSources, Parts, ScanSources, name_of
from fusion.kinds.atlases.unregistered import refuse_other_spaces
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.read import read_label_maps


class _ScanFiles(NamedTuple):
    """The scans as they were read, with a volume for each part, and each on its own grid."""

    target: list[Volume]
    by_rater: dict[str, list[Volume]]


def read_atlases(labels: LabelSources, sources: ScanSources, reading: Reading) -> Atlases:
    """Read the atlases' labels and scans and the target, and check that they go together."""
    scan_files = _load_scans(sources, reading)
    # This comes before the labels are read. If they were swapped with the scans, the error from
    # reading them would not say so.
    first_parts = {rater: parts[0] for rater, parts in scan_files.by_rater.items()}
    check_roles(labels, sources, scan_files.target[0], first_parts, reading)

    starting_legends = dict(reading.internal.legends)
    try:
        maps = read_label_maps(labels, reading)
    except InputError:
        # Labels on different grids are advised to use --resample, which is wrong for raw atlases.
        if not reading.flags.resample:
            refuse_other_spaces(first_parts.values(), scan_files.target[0])
        raise
    scans = _on_label_grid(scan_files, maps, sources, reading)
    warn_of_misregistration(maps, scans)
    # A single atlas gets this far only in a study, or if --select asks for one.
    if len(labels) == 1 and reading.flags.select != 1:
        notices.warn("It has only one atlas, whose labels are the result.")
    scans = replace(scans, unmasked=_unmasked_labels(labels, reading.flags, starting_legends))
    return with_scans(maps, _ScansInMemory(scans), sources.names())


def atlases_on_one_grid(
    labels: LabelSources, scans: Scans, scan_names: dict[str, str], reading: Reading
) -> Atlases:
    """Make atlases of labels and scans that Fusion itself has warped onto the target's grid."""
    starting_legends = dict(reading.internal.legends)
    maps = read_label_maps(labels, reading)
    scans = replace(scans, unmasked=_unmasked_labels(labels, reading.flags, starting_legends))
    return with_scans(maps, _ScansInMemory(scans), scan_names)


def read_again(labels: LabelSources, sources: ScanSources, reading: Reading) -> Atlases:
    """Read atlases that have been checked before. Their scans are left until they are needed."""
    starting_legends = dict(reading.internal.legends)
    maps = read_label_maps(labels, reading)
    load = _ScansOnDemand(labels, sources, maps, reading.flags, starting_legends)
    return with_scans(maps, load, sources.names())


@dataclass(frozen=True, eq=False)
class _ScansInMemory:
    """Returns scans that have been read. Unlike a closure, it can be pickled and compared."""

    scans: Scans

    def __call__(self) -> Scans:
        return self.scans


@dataclass(eq=False)
class _ScansOnDemand:
    """Reads the scans when it is first called. Copies of an observation share that one reading."""

    labels: LabelSources
    sources: ScanSources
    maps: LabelMaps
    flags: Flags
    starting_legends: dict[int, Legend]
    scans: Scans | None = None

    def __call__(self) -> Scans:
        if self.scans is None:
            scans = self._read_scans()
            unmasked = _unmasked_labels(self.labels, self.flags, self.starting_legends)
            self.scans = replace(scans, unmasked=unmasked)
        return self.scans

    def _read_scans(self) -> Scans:
        reading = Reading(self.flags)
        with notices.muted():  # Any warnings were given when the atlases were first checked.
            scan_files = _load_scans(self.sources, reading)
            return _on_label_grid(scan_files, self.maps, self.sources, reading)


def _load_scans(sources: ScanSources, reading: Reading) -> _ScanFiles:
    """Read every part of the target and of each atlas's scan."""

    def load(described: tuple[str, Parts]) -> list[Volume]:
        description, parts = described
        return [load_scan(part, description, reading) for part in parts]

    scans = [("The target", sources.target)]
    scans += [(f"The scan of rater {rater}", parts) for rater, parts in sources.by_rater.items()]
    loaded = []
    for volumes in in_threads(load, scans):
        loaded.append(volumes)
        notices.progress("Reading scans", len(loaded), len(scans))
    target, *atlas_scans = loaded
    return _ScanFiles(target, dict(zip(sources.by_rater, atlas_scans, strict=True)))


def _on_label_grid(
    scan_files: _ScanFiles, maps: LabelMaps, sources: ScanSources, reading: Reading
) -> Scans:
    """Join each scan's parts into one (*grid.shape, channels) array, and check the channels."""

    def joined(parts: list[Volume]) -> np.ndarray:
        arrays = [channels_on(maps.grid, part, reading) for part in parts]
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis=-1)

    target = joined(scan_files.target)
    atlas_scans = in_threads(joined, list(scan_files.by_rater.values()))
    by_rater = dict(zip(scan_files.by_rater, atlas_scans, strict=True))
    for rater, scan in by_rater.items():
        check_channels(rater, sources.by_rater[rater], scan, target)
    return Scans(target, by_rater)


def check_channels(rater: str, parts: Parts, scan: np.ndarray, target: np.ndarray) -> None:
    """Raise `InputError` unless an atlas's scan has as many channels as the target."""
    if scan.shape[-1] != target.shape[-1]:
        raise InputError(
            f"The scan of rater {rater}, {name_of(parts)}, has "
            f"{counted(scan.shape[-1], 'channel')}, but the target has {target.shape[-1]}."
        )


def _unmasked_labels(
    labels: LabelSources, flags: Flags, starting_legends: dict[int, Legend]
) -> LabelMaps | None:
    """Read the labels again without --mask. Return None if there is no mask.

    It starts from the legends that the first reading started from, so that named labels get the
    same numbers.
    """
    if flags.mask is None:
        return None
    state = ReadingState(legends=dict(starting_legends))
    with notices.muted():
        return read_label_maps(labels, Reading(flags.changed(mask=None), internal=state))
