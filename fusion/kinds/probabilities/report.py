"""The report's sections for fused probabilities."""

from typing import Any

import numpy as np

from fusion.core.text import counted
from fusion.files.reading import Reading
from fusion.kinds.images.report import SLICES_CAPTION, SURFACES_NOT_DRAWN
from fusion.kinds.images.slices import disputed_slices
from fusion.kinds.probabilities.observation import rater_labels
from fusion.kinds.probabilities.result import ProbabilityResult
from fusion.report.backgrounds import scan_on
from fusion.report.page import UNSURE, Picture, Section


def probability_sections(
    result: ProbabilityResult, background: Any, reading: Reading
) -> list[Section]:
    """Return one section, which draws the most disputed slices and says how much is unsure."""
    slices = _drawn_slices(result, background, reading)
    marked = np.count_nonzero(result.labels)
    unsure = np.count_nonzero(result.confidence < UNSURE)
    finding = (
        f"The consensus has {counted(marked, 'voxel')}. It is under {UNSURE:.0%} sure of "
        f"{counted(unsure, 'voxel')}."
    )
    return [Section("Where to look", [slices], [finding])]


def _drawn_slices(result: ProbabilityResult, background: Any, reading: Reading) -> str | Picture:
    """Draw where the raters' likeliest labels differ from the result, or say why that cannot be."""
    probabilities = result.internal.probabilities
    grid = probabilities.grid
    if grid.on_surface:
        return SURFACES_NOT_DRAWN
    dissenters = np.zeros_like(result.labels, np.float32)
    for rater in probabilities.raters:
        dissenters += rater_labels(probabilities, rater) != result.labels
    dissent = np.ceil(dissenters * 100 / len(probabilities.raters)).astype(np.uint8)
    scan = None if background is None else scan_on(grid, background, reading)
    return disputed_slices(result.labels, dissent, scan, grid, SLICES_CAPTION)
