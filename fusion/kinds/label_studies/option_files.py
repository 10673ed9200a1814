"""Make the files that a method's options name into inputs of each image of a study."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from fusion.core.flags import Flags
from fusion.files.reading import Reading, damage_reported, is_path
from fusion.formats.images.access import is_paired
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.option_images import with_option_images
from fusion.kinds.label_studies.observation import LabelStudy
from fusion.kinds.option_images import option_images_by_case
from fusion.kinds.run import Run, option_files, option_images
from fusion.kinds.studies.cache import digest, file_digest


@dataclass(frozen=True)
class _LoaderWithOptionImages:
    """Reads an image's labels, and then the images that the options name for it."""

    load_labels: Callable[[], LabelMaps]
    sources: dict[str, Any]
    flags: Flags

    def __call__(self) -> LabelMaps:
        return with_option_images(self.load_labels(), self.sources, Reading(self.flags))


def with_option_files(study: LabelStudy, run: Run) -> LabelStudy:
    """Give each image its options' images, and make it out of date when such a file changes."""
    sources_by_image = option_images_by_case(run, list(study.images))
    shared_files = option_files(run)
    if not (shared_files or option_images(run)):
        return study

    flags = Flags(resample=run.reading.flags.resample, limit=run.reading.flags.limit)
    content_of = cache(_content_digest)  # Many images may share a file.
    images = {}
    for name, image in study.images.items():
        sources = sources_by_image[name]
        files = [*shared_files, *sources.values()]
        contents = [content_of(file) if is_path(file) else None for file in files]
        is_tracked = image.fingerprint is not None and all(contents)
        images[name] = replace(
            image,
            load=_LoaderWithOptionImages(image.load, sources, flags),
            fingerprint=digest(image.fingerprint, contents) if is_tracked else None,
        )
    return replace(study, images=images)


def _content_digest(path: Path) -> str | None:
    """Hash a file. Return None for a folder, or for a header that has a separate data file."""
    with damage_reported(path, "readable"):
        return None if path.is_dir() or is_paired(path) else file_digest(path)
