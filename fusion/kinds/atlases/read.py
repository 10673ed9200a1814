"""Reading the scans that go with label images."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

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
from fusion.kinds.atlases import checks
from fusion.kinds.atlases.observation import Atlases, Scans, with_scans
from fusion.kinds.atlases.registration import warn_of_misregistration
from fusion.kinds.atlases.sources import Parts, ScanSources, name_of
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.read import read_label_maps

Labels = Sequence[tuple[str, Any]]  # (rater, source)


def read_atlases(labels: Labels, sources: ScanSources, reading: Reading) -> Atlases:
    """Read and check everything."""
    target, volumes = _load(sources, reading)
    # Before the labels, whose own errors would not say that they are in the scans' place.
    checks.check_roles(labels, sources, target[0], {r: v[0] for r, v in volumes.items()}, reading)
    legends = dict(reading.internal.legends)
    maps = read_label_maps(labels, reading)
    scans = _aligned(target, volumes, maps, sources, reading)
    warn_of_misregistration(maps, scans)
    if len(labels) == 1:  # in a study
        notices.warn("It has only one atlas, whose labels are the result.")
    scans = replace(scans, unmasked=_unmasked(labels, reading.flags, legends))
    return with_scans(maps, _Loaded(scans), sources.names())


def read_again(labels: Labels, sources: ScanSources, reading: Reading) -> Atlases:
    """Atlases that have been checked before. Their scans wait until they are needed."""
    legends = dict(reading.internal.legends)
    maps = read_label_maps(labels, reading)
    load: Callable[[], Scans] = _Waiting(labels, sources, maps, reading.flags, legends)
    return with_scans(maps, load, sources.names())


@dataclass(frozen=True, eq=False)
class _Loaded:
    scans: Scans

    def __call__(self) -> Scans:
        return self.scans


@dataclass(eq=False)
class _Waiting:
    """Copies of an observation share this, and so share one reading."""

    labels: Labels
    sources: ScanSources
    maps: LabelMaps
    flags: Flags
    legends: dict[int, Legend]
    scans: Scans | None = None

    def __call__(self) -> Scans:
        if self.scans is None:
            reading = Reading(self.flags)
            with notices.muted():
                scans = _aligned(*_load(self.sources, reading), self.maps, self.sources, reading)
            self.scans = replace(scans, unmasked=_unmasked(self.labels, self.flags, self.legends))
        return self.scans


def _load(sources: ScanSources, reading: Reading) -> tuple[list[Volume], dict[str, list[Volume]]]:
    def load(scan: tuple[str, Parts]) -> list[Volume]:
        return [load_scan(part, scan[0], reading) for part in scan[1]]

    wanted = [("The target", sources.target)]
    wanted += [(f"The scan of rater {rater}", parts) for rater, parts in sources.by_rater.items()]
    loaded = []
    for volumes in in_threads(load, wanted):
        loaded.append(volumes)
        notices.progress("Reading scans", len(loaded), len(wanted))
    return loaded[0], dict(zip(sources.by_rater, loaded[1:], strict=True))


def _aligned(
    target: list[Volume],
    volumes: dict[str, list[Volume]],
    maps: LabelMaps,
    sources: ScanSources,
    reading: Reading,
) -> Scans:
    def aligned(parts: list[Volume]) -> np.ndarray:
        found = [channels_on(maps.grid, part, reading) for part in parts]
        return np.concatenate(found, axis=-1) if found[1:] else found[0]

    wanted = aligned(target)
    scans = dict(zip(volumes, in_threads(aligned, list(volumes.values())), strict=True))
    for rater, scan in scans.items():
        if scan.shape[-1] != wanted.shape[-1]:
            raise InputError(
                f"The scan of rater {rater}, {name_of(sources.by_rater[rater])}, has "
                f"{counted(scan.shape[-1], 'channel')}, but the target has {wanted.shape[-1]}."
            )
    return Scans(wanted, scans)


def _unmasked(labels: Labels, flags: Flags, legends: dict[int, Legend]) -> LabelMaps | None:
    if flags.mask is None:
        return None
    with notices.muted():
        return read_label_maps(
            labels, Reading(flags.changed(mask=None), internal=ReadingState(legends=dict(legends)))
        )
