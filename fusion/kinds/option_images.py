"""Find which file an `InputImage` option names for each case."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fusion.core.errors import OptionError
from fusion.files.names import UNNAMED
from fusion.files.reading import is_folder, is_path
from fusion.formats.images.image_sources import by_image, is_one_image
from fusion.kinds.run import Run, option_images


def option_images_by_case(run: Run, cases: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Return, for each case, the source of each option's image. It is None if there is none."""
    sources: dict[str, dict[str, Any]] = {case: {} for case in cases}
    for option, source in option_images(run).items():
        if is_one_image(source):
            by_case = dict.fromkeys(cases, source)
        elif list(cases) == [UNNAMED] and is_folder(source):
            raise OptionError(f"-p {option} names a folder, which is for studies. Name one image.")
        else:
            by_case = by_image(source, cases, run.reading, f"-p {option}")
        for case in cases:
            image = by_case.get(case)
            sources[case][option] = Path(image).absolute() if is_path(image) else image
    return sources
