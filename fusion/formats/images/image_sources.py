"""Finding the file that belongs to each of several images.

A flag such as --background can be given one image, a mapping from images' names to images, a
folder of files that are named after the images, or a table with the columns image and path.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fusion.core.errors import InputError, OptionError
from fusion.core.text import listed
from fusion.files.names import image_ending
from fusion.files.reading import Reading, is_dicom, is_path

#: Files with these endings can be read as photographs, even if they cannot be read as labels.
PHOTOGRAPHS = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp")


def is_image_or_photograph(path: Path) -> bool:
    """Tell whether a path has the ending of an image format or of a photograph."""
    return bool(image_ending(path)) or path.suffix.lower() in PHOTOGRAPHS


def is_one_image(source: Any) -> bool:
    """Tell whether a source is one image, rather than a mapping, a folder or a table of them."""
    if is_path(source):
        return is_image_or_photograph(Path(source))
    return not isinstance(source, Mapping)


def note_inputs(source: Any, reading: Reading) -> None:
    """Check that a source's image files exist, and note them so that no output replaces one."""
    if isinstance(source, Mapping):
        for picture in source.values():
            if is_path(picture):
                reading.file(picture)
        return
    if not is_path(source):
        return

    path = Path(source)
    if path.is_dir():
        reading.files += [
            file.absolute() for file in path.iterdir() if is_image_or_photograph(file)
        ]
    elif is_image_or_photograph(path) or is_dicom(path):
        reading.file(source)
    else:
        # Reading the table notes each file that it lists. The user's flags are not applied to it.
        _pictures_in_table(source, "image", Reading(files=reading.files))


def by_image(
    source: Any, images: Sequence[str], reading: Reading, flag: str = "--background"
) -> dict[str, Any]:
    """Return a source's pictures by the names of the images that they belong to.

    Args:
        source: A mapping, a folder, a table, one image, or None if the flag was not given.
        images: The names of the images. The source must have a picture for at least one of them.
        reading: The user's flags, and the list of files read.
        flag: The flag that gave the source, for messages.

    Returns:
        Paths or images in memory. There may be entries for names that are not in `images`.
    """
    if source is None:
        return {}
    if isinstance(source, Mapping):
        pictures = {str(image): picture for image, picture in source.items()}
    elif is_path(source) and Path(source).is_dir():
        pictures = _pictures_in_folder(Path(source))
    elif is_path(source) and not is_image_or_photograph(Path(source)):
        pictures = _pictures_in_table(source, flag, reading)
    elif len(images) == 1:
        pictures = {images[0]: source}
    else:
        raise OptionError(f"For several images, {flag} must be a folder or a table of image,path.")

    if pictures.keys().isdisjoint(images):
        raise InputError(f"{flag} has none of the images {listed(images)}.")
    return pictures


def _pictures_in_folder(folder: Path) -> dict[str, Path]:
    """Return each picture in a folder under two names: with its ending, and without."""
    pictures = {}
    for path in sorted(folder.iterdir()):
        if is_image_or_photograph(path):
            ending = image_ending(path) or path.suffix
            stem = path.name[: -len(ending)]
            pictures[path.name] = path
            pictures[stem] = path
    return pictures


def _pictures_in_table(table: Any, flag: str, reading: Reading) -> dict[str, Path]:
    """Read a table with the columns image and path. `flag` names the table in messages."""
    from fusion.formats.tables.image_lists import read_image_list  # This imports pandas.

    return read_image_list(table, flag, reading)
