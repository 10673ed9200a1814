"""Check what the user gave as images, before any of it is read."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.files.reading import Reading, is_instance_of, is_path


def check_sources(sources: list[Any], reading: Reading) -> None:
    """Refuse images whose axes cannot be matched, and warn of files that seem given by mistake."""
    flags = reading.flags
    _refuse_ambiguous_axes([*sources, flags.mask, flags.known, flags.spatial_prior])
    files = Counter(Path(source).resolve() for source in sources if is_path(source))
    for path, times in files.items():
        if times > 1:
            warn(f"{path} is given {times} times, so its labels count {times} times.")
    _warn_if_laid_out_as_study(list(files))


def _refuse_ambiguous_axes(sources: Sequence[Any]) -> None:
    has_array = any(isinstance(source, np.ndarray | list) for source in sources)
    if has_array and any(is_instance_of(source, "SimpleITK", "Image") for source in sources):
        raise InputError(
            "Arrays and SimpleITK images cannot be mixed, since the array's axes could be x, y, z "
            "or z, y, x. Make the arrays SimpleITK images too."
        )


def _warn_if_laid_out_as_study(files: Sequence[Path]) -> None:
    """Warn if the files are the same few names in each of several folders."""
    folders = {file.parent for file in files}
    names = {file.name for file in files}
    if len(folders) > 1 and len(names) > 1 and len(files) == len(folders) * len(names):
        warn(
            f"All {len(files)} files are taken for raters of one image. If each folder is a rater, "
            "and each name an image, give the folders instead."
        )
