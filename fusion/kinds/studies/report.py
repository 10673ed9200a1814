"""The report's sections for a study."""

from typing import Any

import numpy as np

from fusion.core.ratings import BACKGROUND
from fusion.core.text import counted, listed
from fusion.files.reading import Reading
from fusion.formats.images.collections import by_image
from fusion.formats.images.legend import label_text
from fusion.kinds.images.report import (
    MOST_LABELS,
    SLICES_CAPTION,
    disputed_and_marked,
    drawn_slices,
    image_raters_section,
    image_sections,
    overlap_section,
)
from fusion.kinds.studies.result import StudyResult
from fusion.report.page import Listing, Section

_MOST_IMAGES, _MOST_DRAWN = 20, 3


def study_sections(result: StudyResult, background: Any, reading: Reading) -> list[Section]:
    scans = by_image(background, result.images, reading)
    if len(result.images) == 1 and not result.failed:
        return image_sections(result[result.images[0]], scans.get(result.images[0]), reading)
    rows: list[list[Any]] = []
    for image in result.images:
        disputed, labelled = disputed_and_marked(result._fit_of(image)._ratings)
        raters = len(set(result._study.tables[image].raters))
        rows.append([image, raters, labelled, disputed / max(labelled, 1)])
    rows.sort(key=lambda row: -row[3])
    header = ["image", "raters", "marked voxels", "share disputed"]
    caption = f"The most disputed of {counted(len(rows), 'image')}."
    where = Section("Where to look", [Listing(caption, header, rows[:_MOST_IMAGES])])
    where.findings.append(
        f"Raters differ on {np.median([row[3] for row in rows]):.0%} of a typical image's marked "
        f"voxels, and most on {rows[0][0]} ({rows[0][3]:.0%})."
    )
    for image, *_ in rows[:_MOST_DRAWN]:
        where.parts += drawn_slices(
            result[image], scans.get(image), reading, f"{image}. {SLICES_CAPTION}"
        )
    failures = Section("Images that failed")
    if result.failed:
        failures.findings.append(
            f"{counted(len(result.failed), 'image')} failed: {listed(result.failed)}."
        )
        reasons = [list(pair) for pair in result.failed.items()][:_MOST_IMAGES]
        failures.parts.append(Listing("summary.csv lists them all.", ["image", "reason"], reasons))
    return [
        failures,
        overlap_section(result),
        where,
        _study_labels(result),
        image_raters_section(result),
    ]


def _study_labels(result: StudyResult) -> Section:
    drawn, fused, both = result._overlaps.sizes().sum(axis=1)
    dice, voxels = 2 * both / (drawn + fused).clip(min=1), result._overlaps.volumes
    rows = [
        [label_text(int(label), result._study.legends), voxels[i] / len(result.images), dice[i]]
        for i in np.argsort(dice)
        if (label := result.classes[i]) != BACKGROUND
    ]
    header = ["label", "mean voxels in an image", "raters' Dice with the result"]
    return Section(
        "Labels", [Listing("Over all images, least agreement first.", header, rows[:MOST_LABELS])]
    )
