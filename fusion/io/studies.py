"""Reading a study table: which rater's labels of which image are in which file."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from fusion import notices
from fusion.errors import FusionError, InputError
from fusion.io.images import image_ending, is_instance_of
from fusion.io.label_images import IMAGE_FLAGS
from fusion.io.reading import Reading, is_path
from fusion.io.study_images import read_images
from fusion.io.tables import Table, read_table
from fusion.observations.study import Study
from fusion.text import counted, listed, natural_key

# The image's name in a table that has no image column.
ONLY_IMAGE = "consensus"


def read_study(table: Table, reading: Reading) -> Study:
    reading.allow_only(
        (*IMAGE_FLAGS, "known", "rater_prior", "columns", "repeats", "per_image"), "a study table"
    )
    flags = reading.flags
    roles = table.roles(["path", "rater"], ["image"], flags.columns)
    reading.allow_roles(["image", "rater", "path"], "a study table")
    images = table.ids(roles["image"]).cells() if "image" in roles else [ONLY_IMAGE] * len(table)
    raters, paths = table.ids(roles["rater"]).cells(), _found_paths(table, roles["path"], reading)
    files: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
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
    sources = {
        image: [
            (rater, path)
            for rater in sorted(files[image], key=natural_key)
            for path in sorted(files[image][rater][kept], key=str)
        ]
        for image in sorted(files, key=natural_key)
    }
    failed: dict[str, FusionError] = {
        image: path
        for image, own in sources.items()
        for _, path in own
        if isinstance(path, InputError)
    }
    return read_images(sources, known_images(flags.known, list(files), reading), reading, failed)


def _found_paths(table: Table, column: int, reading: Reading) -> Iterator[Path | InputError]:
    """A column of paths, relative to the table, or what is wrong with each."""
    for row, text in zip(table.rows, table.ids(column).cells(), strict=True):
        try:
            yield reading.file(_located(text, table.folder))
        except InputError as error:
            yield InputError(f"{table.name}, row {row}: {error}")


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


def known_images(source: Any, images: list[str], reading: Reading) -> dict[str, Any]:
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
    found = {}
    for image, path in zip(
        images.cells(), _found_paths(table, roles["path"], reading), strict=True
    ):
        if isinstance(path, InputError):
            raise path
        found[image] = path
    return found
