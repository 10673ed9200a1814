"""The report's sections for fused probabilities."""

from typing import Any

import numpy as np

from fusion.core.text import counted
from fusion.files.reading import Reading
from fusion.formats.images.collections import by_image
from fusion.kinds.images.report import SLICES_CAPTION, drawn_slices
from fusion.kinds.images.result import ImageResult
from fusion.kinds.images.slices import disputed_slices
from fusion.kinds.probabilities.result import ProbabilityResult
from fusion.kinds.probabilities.study import ProbabilityStudyResult
from fusion.report.backgrounds import scan_on
from fusion.report.page import UNSURE, Listing, Picture, Section

_MOST_IMAGES, _MOST_DRAWN = 20, 3


def probability_sections(
    result: ProbabilityResult, background: Any, reading: Reading
) -> list[Section]:
    where = Section("Where to look", _slices(result, background, reading, SLICES_CAPTION))
    where.findings.append(
        f"The consensus has {counted(np.count_nonzero(result.labels), 'voxel')}. It is under "
        f"{UNSURE:.0%} sure of {counted(np.count_nonzero(result.confidence < UNSURE), 'voxel')}."
    )
    return [where]


def study_sections(
    result: ProbabilityStudyResult, background: Any, reading: Reading
) -> list[Section]:
    scans, rows = by_image(background, result.images, reading), list[list[Any]]()
    for image, record in result.summary()["images"].items():
        dice = [rater["dice"] for rater in record["raters"].values() if rater["dice"] is not None]
        rows.append([image, len(record["raters"]), min(dice, default=None)])
    rows.sort(key=lambda row: (row[2] is None, row[2]))
    caption = f"The most disputed of {counted(len(rows), 'image')}."
    header = ["image", "raters", "lowest Dice of a rater"]
    where = Section("Where to look", [Listing(caption, header, rows[:_MOST_IMAGES])])
    for image, *_ in rows[:_MOST_DRAWN]:
        where.parts += _slices(
            result[image], scans.get(image), reading, f"{image}. {SLICES_CAPTION}"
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
