"""Reducing each image of a study to its patterns, wherever the workers are."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fusion.core import notices, registry
from fusion.core.errors import FusionError, InputError
from fusion.core.flags import Flags
from fusion.files.reading import Reading, damage_reported, is_path
from fusion.formats.images.access import own_legends
from fusion.formats.images.label_names import absorb, check_renames
from fusion.formats.images.legend import Legend
from fusion.kinds.atlases.read import read_again, read_atlases
from fusion.kinds.atlases.sources import ScanSources
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.read import check_label_sets, read_label_maps, shown_legends
from fusion.kinds.images.vote_tables import VoteTable
from fusion.kinds.studies.cache import (
    Reduced,
    digest,
    file_digest,
    store_table,
    stored_table,
)
from fusion.kinds.studies.code_digest import code_digest
from fusion.kinds.studies.observation import Study, StudyImage, output_names
from fusion.kinds.studies.upkeep import claimed

Sources = list[tuple[str, Path]]  # (rater, file)


@dataclass(frozen=True)
class _Job:
    """All that it takes to read one image."""

    image: str
    sources: Sources
    flags: Flags
    legends: dict[int, Legend]
    cache: Path | None
    scans: ScanSources | None

    def read(self, files: list[Path], is_checked: bool = False) -> LabelMaps:
        reading = Reading(self.flags, files, dict(self.legends))
        if self.scans is None:
            return replace(read_label_maps(self.sources, reading), name=self.image)
        read = read_again if is_checked else read_atlases
        return replace(read(self.sources, self.scans, reading), name=self.image)

    def files(self) -> list[Path]:
        others = [Path(given) for given in (self.flags.mask, self.flags.known) if is_path(given)]
        others += self.scans.files() if self.scans else []
        return [path.absolute() for path in (*(path for _, path in self.sources), *others)]

    def fingerprint(self) -> str | None:
        """Of the files' contents, since copies and restores do not keep time stamps true."""
        given = self.flags.mask, self.flags.known
        formats = code_digest([*map(type, registry.formats())])
        is_in_files = all(image is None or is_path(image) for image in given)
        if not (formats and is_in_files) or self.flags.reference is not None:
            return None
        with damage_reported(f"A file of image {self.image}", "readable"):
            contents = [(str(path), file_digest(path)) for path in self.files()]
        flags = self.flags.changed(mask=given[0] is None, known=given[1] is None)
        return digest([rater for rater, _ in self.sources], contents, flags, self.legends, formats)


@dataclass(frozen=True)
class _Reloader:
    job: _Job = field(repr=False)
    patterns: str

    def __call__(self) -> LabelMaps:
        with notices.muted(), notices.reporting_progress(None):
            maps = self.job.read([], is_checked=True)
        if _patterns(maps.votes) != self.patterns:
            raise InputError(
                f"The files of image '{self.job.image}' changed during the run. Run it again."
            )
        return maps


def _patterns(table: VoteTable) -> str:
    return digest(table.votes, table.counts, table.known)


def _reduce(job: _Job) -> tuple[Reduced, str | None, list[Path]]:
    key, files = job.fingerprint(), job.files()
    if job.cache and key and (stored := stored_table(job.cache, job.image, key)):
        return stored, key, files
    with notices.collecting() as warnings:
        maps = job.read(files)
    if job.scans:  # these name an atlas, which every image may have
        warnings = [(f"Image {job.image}: {message}", category) for message, category in warnings]
    used = [label for label in maps.votes.values().tolist() if label in maps.legends]
    colours = {str(label): colour for label in used if (colour := maps.legends[label].color)}
    if set(files) != set(job.files()):
        key = None  # a header's separate data file is not in the fingerprint
    if job.cache and key:
        store_table(job.cache, job.image, key, (maps.votes, colours, warnings))
    return (maps.votes, colours, warnings), key, list(dict.fromkeys(files))


def read_images(
    sources: dict[str, Sources],
    known: dict[str, Any],
    reading: Reading,
    failed: dict[str, FusionError] | None = None,
    scans: dict[str, ScanSources] | None = None,
    legends: dict[str, dict[int, Legend]] | None = None,
    are_paths: bool = False,
) -> Study:
    """A study of the images that can be read.

    Args:
        failed: The images that are already known not to be readable.
        legends: For the images whose labels have names of their own.
        are_paths: Whether a / in an image's name stands for a subfolder.
    """
    failed, scans = dict(failed or {}), scans or {}
    cache = reading._held.enter_context(claimed(reading._output))
    if is_path(reading.flags.mask):
        reading.file(reading.flags.mask)
    # Names get their values before any image is read, so that all images share them.
    for image in sources:
        try:
            for _, path in sources[image] if image not in failed else ():
                absorb(own := own_legends(path, reading), reading)
                reading._names_seen.update(legend.name for legend in own.values())
        except InputError as error:
            failed[image] = error
    check_renames(reading._names_seen, reading)
    jobs = [
        _job(name, files, known.get(name), scans.get(name), reading, cache)
        for name, files in sources.items()
        if name not in failed
    ]
    jobs = [replace(job, legends=(legends or {}).get(job.image, job.legends)) for job in jobs]
    outputs = output_names({job.image: job.sources[0][1] for job in jobs}, are_paths)
    tables, images, palette = {}, {}, dict[str, str]()
    for job, outcome in zip(
        jobs, reading._workers.attempt(_reduce, jobs, "Reading images", len(jobs)), strict=True
    ):
        if isinstance(outcome, FusionError):
            failed[job.image] = outcome
            reading.files += job.files()
            continue
        (tables[job.image], colours, warnings), key, files = outcome
        for warning in warnings:
            notices.warn(*warning)
        if any(palette.setdefault(label, colour) != colour for label, colour in colours.items()):
            notices.warn(
                f"Image {job.image} has another palette than earlier ones. Between images, labels "
                "are matched by palette index, not by colour."
            )
        reading.files += files
        images[job.image] = StudyImage(
            **vars(outputs[job.image]),
            load=_Reloader(job, _patterns(tables[job.image])),
            fingerprint=key,
            scans=job.scans.names() if job.scans else {},
        )
    study = Study(tables, images, shown_legends([], reading)).without(failed)
    _check_raters_agree_on_labels(list(tables.values()), reading)
    return study


def _job(
    image: str,
    sources: Sources,
    known: object,
    scans: ScanSources | None,
    reading: Reading,
    cache: Path | None,
) -> _Job:
    def placed(source: Any) -> Any:
        """Others' workers have working folders of their own."""
        return (
            Path(source).absolute()
            if reading._workers.may_be_remote and is_path(source)
            else source
        )

    flags = reading.flags.changed(
        mask=placed(reading.flags.mask),
        known=placed(known),
        reference=placed(reading.flags.reference),
        label_names=None if reading.flags.label_names is None else True,  # read already
        rater_prior=None,
        per_image=False,
    )
    files: Sources = [(rater, placed(path)) for rater, path in sources]
    if scans is not None:
        by_rater = {rater: (*map(placed, parts),) for rater, parts in scans.by_rater.items()}
        scans = ScanSources((*map(placed, scans.target),), by_rater)
    return _Job(image, files, flags, reading._legends, cache and cache.absolute(), scans)


def _check_raters_agree_on_labels(tables: list[VoteTable], reading: Reading) -> None:
    """Images are checked one by one as they are read, but their raters may never meet."""
    used: dict[str, set[int]] = defaultdict(set)
    for table in tables:
        for rater, values in zip(table.raters, table.used, strict=True):
            used[f"Rater {rater}"].update(values.tolist())
    if len(tables) > 1 and not reading.flags.per_image:
        check_label_sets(list(used.items()), reading)
