"""Files that a method's options name, as inputs of each image of a study."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from fusion.core.flags import Flags
from fusion.core.running import Run
from fusion.files.reading import Reading, damage_reported, is_path
from fusion.formats.images.access import is_paired
from fusion.kinds.images.further import sources_by_image, with_further_images
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.studies.cache import digest, file_digest
from fusion.kinds.studies.observation import Study


@dataclass(frozen=True)
class _WithFurtherImages:
    load: Callable[[], LabelMaps]
    sources: dict[str, Any]
    flags: Flags

    def __call__(self) -> LabelMaps:
        return with_further_images(self.load(), self.sources, Reading(self.flags))


def with_option_files(study: Study, run: Run) -> Study:
    """Each image gets its further images, and is out of date once a file in an option changes."""
    further, shared = sources_by_image(run, list(study.images)), run._files()
    if not (shared or run._images()):
        return study
    flags = Flags(resample=run.reading.flags.resample, limit=run.reading.flags.limit)
    content = cache(_content)
    images = {}
    for name, image in study.images.items():
        files = [*shared, *further[name].values()]
        contents = [content(file) if is_path(file) else None for file in files]
        is_tracked = image.fingerprint and all(contents)
        images[name] = replace(
            image,
            load=_WithFurtherImages(image.load, further[name], flags),
            fingerprint=digest(image.fingerprint, contents) if is_tracked else None,
        )
    return replace(study, images=images)


def _content(path: Path) -> str | None:
    """None where we could miss a change: in a folder, or in a header's separate data file."""
    with damage_reported(path, "readable"):
        return None if path.is_dir() or is_paired(path) else file_digest(path)
