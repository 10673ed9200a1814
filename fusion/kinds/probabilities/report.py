"""The report's sections for fused probabilities."""

from typing import Any

import numpy as np

from fusion.core.text import counted
from fusion.files.reading import Reading
from fusion.kinds.images.report import SLICES_CAPTION, drawn_slices
from fusion.kinds.images.result import ImageResult
from fusion.kinds.images.slices import disputed_slices
from fusion.kinds.probabilities.result import ProbabilityResult
from fusion.report.backgrounds import scan_on
from fusion.report.page import UNSURE, Listing, Picture, Section


def probability_sections(
    result: ProbabilityResult, background: Any, reading: Reading
) -> list[Section]:
    where = Section("Where to look", _slices(result, background, reading, SLICES_CAPTION))
    where.findings.append(
        f"The consensus has {counted(np.count_nonzero(result.labels), 'voxel')}. It is under "
        f"{UNSURE:.0%} sure of {counted(np.count_nonzero(result.confidence < UNSURE), 'voxel')}."
    )
    return [where]


def _slices(
    result: Any, background: Any, reading: Reading, caption: str
) -> list[str | Listing | Picture]:
    if isinstance(result, ImageResult):
        return [*drawn_slices(result, background, reading, caption)]
    given = result._given
    if given.grid.on_surface:
        return ["Surface labels come without their mesh, so they are not drawn."]
    dissenters = sum(
        (given._labels_of(r) != result.labels).astype(np.float32) for r in given.raters
    )
    dissent = np.ceil(dissenters * 100 / len(given.raters)).astype(np.uint8)
    scan = None if background is None else scan_on(given.grid, background, reading)
    return [disputed_slices(result.labels, dissent, scan, given.grid, caption)]
