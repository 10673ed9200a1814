"""Reading a study table: which rater's labels of which image are in which file."""

import os
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from fusion import notices
from fusion.errors import InputError
from fusion.io.images import image_ending, is_instance_of, own_legends
from fusion.io.label_images import IMAGE_FLAGS, check_label_sets, read_label_maps, shown_legends
from fusion.io.legends import absorb
from fusion.io.reading import Flags, Reading, is_path
from fusion.io.tables import Table, read_table
from fusion.observations.label_maps import LabelMaps
from fusion.observations.study import Study
from fusion.observations.vote_tables import VoteTable
from fusion.text import counted, listed, natural_key

# The image's name in a table that has no image column.
ONLY_IMAGE = "consensus"


@dataclass(frozen=True)
class ImageJob:
    """All that it takes to read one image of a study."""

    sources: list[tuple[str, Path]]
    flags: Flags

    def read(self, reading: Reading) -> LabelMaps:
        return read_label_maps(self.sources, replace(reading, flags=self.flags))


def read_study(table: Table, reading: Reading) -> Study:
    reading.allow_only(
        (*IMAGE_FLAGS, "known", "rater_prior", "columns", "repeats", "per_image"), "a study table"
    )
    jobs = _jobs(table, reading)
    # Names get their values before any image is read, so that all images share them.
    for job in jobs.values():
        for _, path in job.sources:
            absorb(reading.legends, own_legends(path, reading))
    tables = {}
    for name, job in jobs.items():
        with notices.reporting_progress(None):
            tables[name] = job.read(reading).votes
        notices.progress("Reading images", len(tables), len(jobs))
    _check_raters_agree_on_labels(list(tables.values()), reading)

    def load(name: str) -> LabelMaps:
        with notices.muted(), notices.reporting_progress(None):
            maps = jobs[name].read(Reading(legends=reading.legends))
        before, now = tables[name], maps.votes
        if not all(np.array_equal(getattr(before, k), getattr(now, k)) for k in ("votes", "known")):
            raise InputError(f"The files of image '{name}' changed during the run. Run it again.")
        return maps

    endings = {name: image_ending(job.sources[0][1]) for name, job in jobs.items()}
    return Study(tables, endings, load, shown_legends([], reading))


def _check_raters_agree_on_labels(tables: list[VoteTable], reading: Reading) -> None:
    """Images are checked one by one as they are read, but their raters may never meet."""
    used: dict[str, set[int]] = defaultdict(set)
    for table in tables:
        for rater, values in zip(table.raters, table.used, strict=True):
            used[f"Rater {rater}"].update(values.tolist())
    if len(tables) > 1 and not reading.flags.per_image:
        check_label_sets(list(used.items()), reading)


def _jobs(table: Table, reading: Reading) -> dict[str, ImageJob]:
    flags = reading.flags
    roles = table.roles(["path", "rater"], ["image"], flags.columns)
    reading.allow_roles(["image", "rater", "path"], "a study table")
    images = table.ids(roles["image"]).cells() if "image" in roles else [ONLY_IMAGE] * len(table)
    raters, paths = table.ids(roles["rater"]).cells(), listed_paths(table, roles["path"], reading)
    files: dict[str, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
    for image, rater, path in zip(images, raters, paths, strict=True):
        files[image][rater].append(path)
    if repeats := len(table) - sum(map(len, files.values())):
        fate = (
            "All count" if flags.repeats in (None, "all") else f"Kept the {flags.repeats} of each"
        )
        notices.warn(
            f"{table.name} has {counted(repeats, 'repeat')} of an image by one rater. {fate}."
        )
    kept = {"first": slice(1), "last": slice(-1, None)}.get(flags.repeats or "", slice(None))
    known = _known_images(flags.known, list(files), reading)
    return {
        image: ImageJob(
            [
                (rater, path)
                for rater in sorted(files[image], key=natural_key)
                for path in sorted(files[image][rater][kept])
            ],
            replace(flags, known=known.get(image)),
        )
        for image in sorted(files, key=natural_key)
    }


def listed_paths(table: Table, column: int, reading: Reading) -> list[Path]:
    """A column of paths, relative to the table, all checked before any is read."""
    paths = []
    for row, text in zip(table.rows, table.ids(column).cells(), strict=True):
        try:
            paths.append(reading.file(_located(text, table.folder)))
        except InputError as error:
            raise InputError(f"{table.name}, row {row}: {error}") from None
    return paths


def _located(text: str, folder: Path) -> Path:
    """A path as typed, or as Windows means it. Another machine's path may end beside the table."""
    typed, windows = folder / text, PureWindowsPath(text)
    if os.path.exists(typed) or not ("\\" in text or windows.drive):  # noqa: PTH110 (never raises)
        return typed
    if not windows.anchor:
        return folder.joinpath(*windows.parts)
    # The longest tail first, and never the bare name, which many images' files may share.
    is_beside = windows.parent.name == folder.resolve().name
    for start in range(1, len(windows.parts) - (not is_beside)):
        if os.path.isfile(moved := folder.joinpath(*windows.parts[start:])):  # noqa: PTH113
            root = PureWindowsPath(*windows.parts[:start])
            notices.warn(f"Paths under {root} were found in {folder.resolve()}.")
            return moved
    raise InputError(f"{text} is a path on a Windows machine. Make it relative to the table.")


def _known_images(source: Any, images: list[str], reading: Reading) -> dict[str, Any]:
    """The truth of each training image, from a table `image,path`, a mapping or one image."""
    if source is None:
        return {}
    if isinstance(source, Mapping):
        known = {str(image): truth for image, truth in source.items()}
    elif (is_path(source) and not image_ending(source)) or is_instance_of(
        source, "pandas", "DataFrame"
    ):
        known = read_image_list(source, "known", reading)
    elif len(images) == 1:
        known = {images[0]: source}
    else:
        raise InputError(
            f"The study has {len(images)} images, so --known must be a table of image,path."
        )
    if strangers := sorted(set(known) - set(images)):
        raise InputError(f"--known names images that are not in the study: {listed(strangers)}.")
    return known


def read_image_list(source: Any, what: str, reading: Reading) -> dict[str, Path]:
    table = read_table(source, reading, f"The {what} table")
    stated = table.stated(reading)
    roles = table.roles(["path", "image"], [], stated)
    images = table.ids(roles["image"])
    if len(images.texts) < len(table):
        again = np.bincount(images.codes)[images.codes] > 1
        raise table.error(again, roles["image"], "this image is listed twice. Keep one row")
    return dict(zip(images.cells(), listed_paths(table, roles["path"], reading), strict=True))
