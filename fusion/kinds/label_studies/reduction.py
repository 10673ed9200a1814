"""What a worker does to reduce one image to its patterns of votes, or to find them in the cache."""

import json
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fusion.core import notices
from fusion.core.errors import InputError
from fusion.core.flags import Flags
from fusion.files.reading import Reading, ReadingState, damage_reported, is_path
from fusion.formats.images.legend import Legend
from fusion.kinds.atlases.read import read_again, read_atlases
from fusion.kinds.atlases.sources import ScanSources
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.read import read_label_maps
from fusion.kinds.images.vote_tables import VoteTable
from fusion.kinds.studies.cache import digest, entry_path, file_digest, replacing
from fusion.kinds.studies.cases import Sources


@dataclass(frozen=True)
class ImageReader:
    """All that it takes to read one image.

    Attributes:
        name: The image's name in the study.
        sources: The raters' files.
        flags: The flags, with this image's own `known`.
        legends: The labels' names, which settle their numbers.
        scans: The scans, if the raters are atlases.
        formats_digest: A hash of the installed formats' code, or None if there is none.
        cache: The folder in which its patterns are kept between runs, if any.
    """

    name: str
    sources: Sources
    flags: Flags
    legends: dict[int, Legend]
    scans: ScanSources | None
    formats_digest: str | None
    cache: Path | None

    def read(self, files_read: list[Path], was_checked: bool = False) -> LabelMaps:
        """Read the image, and add each file that is opened to `files_read`.

        If it `was_checked` by an earlier reading, any scans are left until they are needed.
        """
        reading = Reading(self.flags, files_read, ReadingState(legends=dict(self.legends)))
        if self.scans is None:
            maps = read_label_maps(self.sources, reading)
        elif was_checked:
            maps = read_again(self.sources, self.scans, reading)
        else:
            maps = read_atlases(self.sources, self.scans, reading)
        return replace(maps, name=self.name)

    def files(self) -> list[Path]:
        """Return the files that the image is known to need before it is read."""
        files = [path for _, path in self.sources]
        files += [Path(image) for image in (self.flags.mask, self.flags.known) if is_path(image)]
        if self.scans is not None:
            files += self.scans.files()
        return [path.absolute() for path in files]

    def fingerprint(self) -> str | None:
        """Hash all that the patterns depend on. Return None if a change could go unnoticed."""
        mask, known = self.flags.mask, self.flags.known
        is_in_memory = any(image is not None and not is_path(image) for image in (mask, known))
        if is_in_memory or self.formats_digest is None or self.flags.reference is not None:
            return None
        with damage_reported(f"A file of image {self.name}", "readable"):
            contents = [(str(path), file_digest(path)) for path in self.files()]
        # Their files are among the contents, however the user spelt the paths.
        flags = self.flags.changed(mask=mask is not None, known=known is not None)
        raters = [rater for rater, _ in self.sources]
        return digest(raters, contents, flags, self.legends, self.formats_digest)


@dataclass(frozen=True)
class Reduction:
    """What reading an image gave.

    Attributes:
        votes: Its patterns.
        colours: The colour of each label that has one, by the label's value as text.
        warnings: What reading it warned of.
        fingerprint: A hash of its inputs, or None if a change in them could go unnoticed.
        files: Every file that it was read from.
    """

    votes: VoteTable
    colours: dict[str, str]
    warnings: list[notices.Notice]
    fingerprint: str | None
    files: list[Path]


@dataclass(frozen=True)
class Reloader:
    """Reads an image a second time, and checks that its patterns are still the same."""

    reader: ImageReader = field(repr=False)
    patterns_digest: str

    def __call__(self) -> LabelMaps:
        with notices.muted(), notices.reporting_progress(None):
            maps = self.reader.read([], was_checked=True)
        if digest_of_patterns(maps.votes) != self.patterns_digest:
            raise InputError(
                f"The files of image '{self.reader.name}' changed during the run. Run it again."
            )
        return maps


def digest_of_patterns(votes: VoteTable) -> str:
    return digest(votes.votes, votes.counts, votes.known)


def reduce_image(reader: ImageReader) -> Reduction:
    """Return an image's patterns, from the cache if its inputs have not changed."""
    fingerprint = reader.fingerprint()
    entry = None if reader.cache is None else entry_path(reader.cache, reader.name, ".npz")
    if entry is not None and fingerprint is not None:
        stored = _load(entry, fingerprint, reader.files())
        if stored is not None:
            return stored

    files = reader.files()
    with notices.collecting() as warnings:
        maps = reader.read(files)
    if reader.scans is not None:  # These warnings name an atlas, which every image may have.
        warnings = [(f"Image {reader.name}: {text}", category) for text, category in warnings]
    if set(files) != set(reader.files()):
        fingerprint = None  # It does not cover a header's separate data file.
    reduction = Reduction(
        maps.votes, _colours(maps), warnings, fingerprint, list(dict.fromkeys(files))
    )
    if entry is not None and fingerprint is not None:
        _store(entry, reduction)
    return reduction


def _colours(maps: LabelMaps) -> dict[str, str]:
    colours = {}
    for label in maps.votes.values().tolist():
        legend = maps.legends.get(label)
        if legend is not None and legend.color:
            colours[str(label)] = legend.color
    return colours


def _store(entry: Path, reduction: Reduction) -> None:
    """Keep a reduction in the cache, if that can be written to."""
    table = reduction.votes
    about = {
        "fingerprint": reduction.fingerprint,
        "raters": table.raters,
        "unlabelled": table.unlabelled,
        "unrated": table.unrated,
        "fixed": table.fixed,
        "colours": reduction.colours,
        "warnings": notices.notices_to_json(reduction.warnings),
    }
    with suppress(OSError), replacing(entry) as file:
        np.savez_compressed(
            file, about=json.dumps(about), votes=table.votes, counts=table.counts, known=table.known
        )


def _load(entry: Path, fingerprint: str, files: list[Path]) -> Reduction | None:
    """Return the reduction in the cache, or None if it is missing, damaged or out of date."""
    with suppress(Exception), entry.open("rb") as file, np.load(file) as stored:
        about = json.loads(stored["about"].item())
        if about["fingerprint"] == fingerprint:
            table = VoteTable(
                raters=tuple(about["raters"]),
                votes=stored["votes"],
                counts=stored["counts"],
                known=stored["known"],
                unlabelled=about["unlabelled"],
                unrated=about["unrated"],
                fixed=tuple(about["fixed"]),
            )
            warnings = notices.notices_from_json(about["warnings"])
            return Reduction(table, about["colours"], warnings, fingerprint, files)
    return None
