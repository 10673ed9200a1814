"""Reading a study table: which rater's labels of which image are in which file."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from fusion.core import notices
from fusion.core.errors import FusionError, InputError, OptionError
from fusion.core.text import counted, listed, natural_key
from fusion.files.names import image_ending
from fusion.files.reading import Reading, is_instance_of, is_path
from fusion.formats.tables.account import note_reading
from fusion.formats.tables.image_lists import found_paths, read_image_list
from fusion.formats.tables.table import Table
from fusion.kinds.images.observation import UNNAMED
from fusion.kinds.studies.observation import Study
from fusion.kinds.studies.read_images import Sources, read_images
from fusion.kinds.studies.scans import listed_scans, scan_columns


def read_study(table: Table, reading: Reading) -> Study:
    if reading.flags.rater_entity:
        raise OptionError("--rater-entity does not apply to a study table.")
    scan_roles = scan_columns(table, reading.flags.columns or {})
    sources, failed = table_sources(table, reading, scan_roles)
    scans = {}
    if scan_roles:
        roles = _roles(table, reading, scan_roles)
        for image, found in listed_scans(table, roles, _images(table, roles), reading).items():
            if isinstance(found, InputError):
                failed.setdefault(image, found)
            else:
                scans[image] = found
    known = known_images(reading.flags.known, list(sources), reading)
    return read_images(sources, known, reading, failed, scans)


def _roles(table: Table, reading: Reading, scan_roles: Mapping[str, str]) -> dict[str, int]:
    stated = {**(reading.flags.columns or {}), **scan_roles}
    roles = table.roles(["path", "rater"], ["image", *scan_roles], stated)
    reading._allow_roles(["image", "rater", "path", "target", "scan"], "a study table")
    return roles


def _images(table: Table, roles: Mapping[str, int]) -> list[str]:
    return table.ids(roles["image"]).cells() if "image" in roles else [UNNAMED] * len(table)


def table_sources(
    table: Table, reading: Reading, scan_roles: Mapping[str, str] | None = None
) -> tuple[dict[str, Sources], dict[str, FusionError]]:
    """Each image's files, and what is wrong with those images that lack some."""
    flags, roles = reading.flags, _roles(table, reading, scan_roles or {})
    images = _images(table, roles)
    raters, paths = table.ids(roles["rater"]).cells(), found_paths(table, roles["path"], reading)
    files: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for image, rater, path in zip(images, raters, paths, strict=True):
        files[image][rater].append(path)
    note_reading(reading, table, roles, files=len(table), images=len(files), raters=len({*raters}))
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
    return sources, failed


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
