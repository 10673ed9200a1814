"""Finding the file that belongs to each of several images."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fusion.core.errors import InputError, OptionError
from fusion.core.text import listed
from fusion.files.names import image_ending
from fusion.files.reading import Reading, is_dicom, is_path

PHOTOGRAPHS = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp")


def is_picture(path: Path) -> bool:
    return bool(image_ending(path)) or path.suffix.lower() in PHOTOGRAPHS


def _listed_images(table: Any, flag: str, reading: Reading) -> dict[str, Any]:
    from fusion.formats.tables.image_lists import read_image_list  # imports pandas

    return read_image_list(table, flag, reading)


def note_inputs(source: Any, reading: Reading) -> None:
    """Check that these images are there, and keep any output from replacing one."""
    if isinstance(source, Mapping):
        for picture in filter(is_path, source.values()):
            reading.file(picture)
    elif is_path(source) and Path(source).is_dir():
        reading.files += [path.absolute() for path in Path(source).iterdir() if is_picture(path)]
    elif is_path(source) and (is_picture(Path(source)) or is_dicom(Path(source))):
        reading.file(source)
    elif is_path(source):
        _listed_images(source, "image", Reading(files=reading.files))


def by_image(
    source: Any, images: Sequence[str], reading: Reading, flag: str = "--background"
) -> dict[str, Any]:
    """From a mapping, a table of image,path, a folder of files named by image, or one image."""
    found: dict[str, Any] = {}
    if source is None:
        return found
    if isinstance(source, Mapping):
        found = {str(image): picture for image, picture in source.items()}
    elif is_path(source) and Path(source).is_dir():
        for path in filter(is_picture, sorted(Path(source).iterdir())):
            ending = image_ending(path) or path.suffix
            found[path.name] = found[path.name[: -len(ending)]] = path
    elif is_path(source) and not is_picture(Path(source)):
        found = _listed_images(source, flag, reading)
    elif len(images) == 1:
        found = {images[0]: source}
    else:
        raise OptionError(f"For several images, {flag} is a folder or a table of image,path.")
    if found.keys().isdisjoint(images):
        raise InputError(f"{flag} has none of the images {listed(images)}.")
    return found


def is_one_image(source: Any) -> bool:
    """As against a mapping, a folder or a table of them."""
    return is_picture(Path(source)) if is_path(source) else not isinstance(source, Mapping)
