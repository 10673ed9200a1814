"""The images in a folder, by name, as a model writes them."""

import os
from pathlib import Path

from fusion.core.errors import InputError
from fusion.core.text import listed
from fusion.files.names import image_ending
from fusion.formats.images.image_format import format_of

# The other half of a header, by which the pair is known.
_DATA_FILES = (".img", ".img.gz", ".brik", ".brik.gz")


def images_in(folder: Path, are_probabilities: bool = False) -> dict[str, Path]:
    """By name without the ending. Subfolders count only if the folder has no image of its own.

    Models save more than their labels. So pictures and arrays are passed over if there are volumes
    too, and nnU-Net's .npz unless it is probabilities that are wanted.
    """
    files = _image_files(folder)
    archives = [file for file in files if image_ending(file) == ".npz"]
    others = [file for file in files if image_ending(file) != ".npz"]
    volumes = [file for file in others if format_of(file).keeps_geometry]
    found: dict[str, Path] = {}
    for file in (are_probabilities and archives) or volumes or others:
        name = file.relative_to(folder).as_posix()[: -len(image_ending(file))]
        if found.setdefault(name, file) is not file:
            both = listed([found[name].name, file.name])
            raise InputError(f"{folder} has the image {name} twice: {both}. Remove one.")
    return found


def _image_files(folder: Path) -> list[Path]:
    files: list[Path] = []
    for root, subfolders, names in os.walk(folder):
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        own = [Path(root, name) for name in names if image_ending(name) and name[0] != "."]
        files += [file for file in own if image_ending(file) not in _DATA_FILES]
        if own:
            subfolders.clear()
    return sorted(files)
