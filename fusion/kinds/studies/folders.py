"""A folder for each rater, in which files of one name are one image."""

from collections import defaultdict
from pathlib import Path
from typing import Any
from unicodedata import normalize

from fusion.core.errors import InputError, OptionError
from fusion.core.notices import warn
from fusion.core.text import counted, listed, natural_key
from fusion.files.reading import Reading
from fusion.formats.images.folders import images_in
from fusion.kinds.inputs import is_folder
from fusion.kinds.studies.read_images import Sources


def are_rater_folders(sources: list[tuple[str, Any]]) -> bool:
    return len(sources) > 1 and all(is_folder(source) for _, source in sources)


def folder_sources(folders: list[tuple[str, Any]], reading: Reading) -> dict[str, Sources]:
    for name in sorted({"columns", "repeats", "rater_entity"} & reading.flags.given().keys()):
        raise OptionError(f"--{name.replace('_', '-')} does not apply to folders of images.")
    if len({Path(folder).resolve() for _, folder in folders}) < len(folders):
        raise InputError("A folder is given twice. Give each once.")
    found: dict[str, Sources] = defaultdict(list)
    for rater, folder in sorted(folders, key=lambda pair: natural_key(pair[0])):
        if not (images := images_in(Path(folder), bool(reading.flags.soft))):
            raise InputError(
                f"{folder} holds no label images. For nnU-Net's .npz, add --soft; for files of "
                "named points, --landmarks."
            )
        reading.files += [path.absolute() for path in images.values()]
        for image, path in images.items():
            found[normalize("NFC", image)].append((rater, path))
    sources = {image: found[image] for image in sorted(found, key=natural_key) if found[image][1:]}
    if not sources:
        raise InputError(
            f"No two folders have a file of the same name: they hold {listed(found)}. Rename the "
            "files, or list them in a table of image,rater,path."
        )
    for rater, folder in folders:
        if not any(rater in dict(own) for own in sources.values()):
            held = listed(image for image, own in found.items() if rater in dict(own))
            raise InputError(
                f"{folder} shares no name with the other folders: it has {held}, and they "
                f"{listed(sources)}. Subfolders count only where a folder has no image of its own."
            )
    if alone := [own[0][1] for image, own in found.items() if image not in sources]:
        warn(f"Left out {counted(len(alone), 'image')} that only one folder has: {listed(alone)}.")
    for rater, folder in folders:
        if lacking := [image for image, own in sources.items() if rater not in dict(own)]:
            warn(f"{folder} lacks these images, which are fused without it: {listed(lacking)}.")
    return sources
