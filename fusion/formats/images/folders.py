"""Listing the images in a folder by name, such as a folder of a model's predictions."""

import os
from pathlib import Path

from fusion.core.errors import InputError
from fusion.core.text import listed
from fusion.files.names import image_ending
from fusion.formats.images.image_format import format_of

# These files hold the voxels of a two-file image. Such an image is listed by its header file.
_DATA_FILES = (".img", ".img.gz", ".brik", ".brik.gz")


def images_in(folder: Path, are_probabilities: bool = False) -> dict[str, Path]:
    """Return a folder's image files, by their relative paths without the ending.

    Subfolders are searched only if the folder has no image of its own.

    Args:
        folder: The folder to list.
        are_probabilities: Whether probabilities are wanted, rather than labels.

    Raises:
        InputError: Two files differ only in their endings.
    """
    images: dict[str, Path] = {}
    for file in _preferred_files(_image_files(folder), are_probabilities):
        relative_path = file.relative_to(folder).as_posix()
        name = relative_path[: -len(image_ending(file))]
        if name in images:
            both = listed([images[name].name, file.name])
            raise InputError(f"{folder} has the image {name} twice: {both}. Remove one.")
        images[name] = file
    return images


def _preferred_files(files: list[Path], are_probabilities: bool) -> list[Path]:
    """Choose the files that hold the predictions, since models save more than their labels.

    nnU-Net's .npz archives are chosen if probabilities are wanted, and otherwise never. Pictures
    and arrays, which have no geometry, are chosen only if there is no other image.
    """
    archives = [file for file in files if image_ending(file) == ".npz"]
    others = [file for file in files if image_ending(file) != ".npz"]
    with_geometry = [file for file in others if format_of(file).keeps_geometry]
    if are_probabilities and archives:
        return archives
    return with_geometry or others


def _image_files(folder: Path) -> list[Path]:
    """List the image files under a folder in sorted order, leaving out hidden files and folders."""
    files: list[Path] = []
    for root, subfolders, names in os.walk(folder):
        image_names = [name for name in names if image_ending(name) and not name.startswith(".")]
        files += [Path(root, name) for name in image_names if image_ending(name) not in _DATA_FILES]
        # `os.walk` goes on to the subfolders that are left in this list.
        if image_names:
            subfolders.clear()
        else:
            subfolders[:] = [name for name in subfolders if not name.startswith(".")]
    return sorted(files)
