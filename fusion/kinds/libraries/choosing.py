"""Turn a library into the atlases to be fused: by registering them, or only by ranking them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fusion.core import notices
from fusion.core.threads import in_threads
from fusion.core.workers import Workers
from fusion.files.reading import Reading
from fusion.formats.images.alignment import on_grid
from fusion.formats.images.grid import Grid
from fusion.formats.images.scans import channels_on, load_scan
from fusion.formats.images.volume import Volume
from fusion.kinds.atlases.observation import Scans
from fusion.kinds.atlases.read import atlases_on_one_grid, check_channels, read_atlases
from fusion.kinds.atlases.similarity import scaled, similarity
from fusion.kinds.atlases.sources import LabelSources, ScanSources, name_of
from fusion.kinds.atlases.unregistered import refuse_other_spaces
from fusion.kinds.libraries.declaration import USUAL_SELECTION
from fusion.kinds.libraries.engine import RegistrationEngine
from fusion.kinds.libraries.observation import GIVEN, AtlasRecord, Choice
from fusion.kinds.libraries.reading import (
    labelled_voxels,
    outside_value,
    read_labels,
    upright_target,
)
from fusion.kinds.libraries.registering import register_library
from fusion.kinds.libraries.steps import AtlasJob

# Reading one atlas needs none of these flags, and they may hold large images.
_FLAGS_KEPT_FROM_WORKERS = ("target", "scans", "mask", "known", "label_names", "registered")


@dataclass(frozen=True, eq=False)
class LibrarySources:
    """A library's files, and its target, which has been read.

    Attributes:
        labels: The atlases' label images, in order of their names.
        scans: The scans, as the user gave them.
        target: (*grid.shape, channels) The target's intensities.
        grid: The target's grid.
        reading: The flags.
    """

    labels: LabelSources
    scans: ScanSources
    target: np.ndarray
    grid: Grid
    reading: Reading


def register_and_choose(
    library: LibrarySources, engine: RegistrationEngine, workers: Workers, seed: int
) -> Choice:
    """Register the atlases to the target, and choose the best."""
    reading = library.reading
    target = upright_target(name_of(library.scans.target), library.target, library.grid)
    flags = reading.flags.changed(**dict.fromkeys(_FLAGS_KEPT_FROM_WORKERS))
    jobs = []
    for rater, labels in library.labels:
        parts = library.scans.by_rater[rater]
        job = AtlasJob(
            rater=rater,
            labels=workers.path_for_them(labels),
            scan=tuple(workers.path_for_them(part) for part in parts),
            scan_name=name_of(parts),
            target=target,
            engine=engine,
            flags=flags,
            seed=seed,
        )
        jobs.append(job)

    warped, records = register_library(jobs, flags.select or USUAL_SELECTION, workers, reading)
    labels = [(rater, replace(atlas.labels, grid=library.grid)) for rater, atlas in warped.items()]
    scans = Scans(library.target, {rater: atlas.scan for rater, atlas in warped.items()})
    atlases = atlases_on_one_grid(labels, scans, library.scans.names(), reading)
    return Choice(atlases, records, engine.name)


def choose_among_registered(library: LibrarySources) -> Choice:
    """Choose the best of atlases that are registered already. Only a few are held at a time."""
    reading = library.reading
    grid = library.grid
    target = Volume(name_of(library.scans.target), library.target, grid)
    scaled_target = scaled(library.target.reshape(*grid.shape3, -1))
    outside = outside_value(reading)

    def measure(atlas: tuple[str, Any]) -> float:
        rater, label_source = atlas
        parts = library.scans.by_rater[rater]
        volumes = [load_scan(part, f"The scan of rater {rater}", reading) for part in parts]
        if not reading.flags.resample:
            refuse_other_spaces(volumes, target)
        scan = np.concatenate([channels_on(grid, volume, reading) for volume in volumes], axis=-1)
        check_channels(rater, parts, scan, library.target)
        own_labels = read_labels(rater, label_source, library.scans.target, reading)
        labels = on_grid(own_labels, target, reading, outside).reshape(grid.shape3)
        is_labelled = labelled_voxels(replace(own_labels, data=labels), reading)
        scaled_scan = scaled(scan.reshape(*grid.shape3, -1))
        return similarity(scaled_target, scaled_scan, is_labelled, grid.spacing).near_labels

    records = {}
    with notices.muted():  # The chosen atlases are read again, and then give their warnings.
        similarities = in_threads(measure, library.labels)
        for (rater, name), fit in zip(library.scans.names().items(), similarities, strict=True):
            records[rater] = AtlasRecord(name, {GIVEN: fit})
            notices.progress("Ranking atlases", len(records), len(library.labels))

    best_first = sorted(records.values(), key=lambda record: -record.similarity[GIVEN])
    for record in best_first[: reading.flags.select]:
        record.used = True
    labels = [(rater, source) for rater, source in library.labels if records[rater].used]
    scans = replace(library.scans, by_rater={r: library.scans.by_rater[r] for r, _ in labels})
    return Choice(read_atlases(labels, scans, reading), records, engine=None)
