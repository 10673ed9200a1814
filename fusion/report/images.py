"""The report's sections for a fused image or a study."""

from typing import Any

import numpy as np

from fusion import em
from fusion.io.reading import Reading
from fusion.observations.label_maps import BACKGROUND
from fusion.observations.legend import label_text
from fusion.observations.ratings import Ratings
from fusion.report.backgrounds import by_image, scan_on
from fusion.report.page import Listing, Picture, Section
from fusion.report.slices import disputed_slices
from fusion.results.images import ImageResult, rounded_volume
from fusion.results.study import StudyResult
from fusion.text import counted, listed

_MOST_LABELS, _MOST_IMAGES, _MOST_DRAWN, _MOST_RATERS = 40, 20, 3, 15
UNSURE = 0.8
_CAPTION = "The most disputed slices: the consensus, and where raters differ."


def image_sections(result: ImageResult, background: Any, reading: Reading) -> list[Section]:
    where = Section("Where to look", list(_drawn(result, background, reading, _CAPTION)))
    disputed, labelled = _disputed(result._ratings)
    unsure = np.count_nonzero((result.confidence < UNSURE) & (result.confidence > 0))
    where.findings.append(
        f"Raters differ on {disputed / max(labelled, 1):.0%} of the {counted(labelled, 'voxel')} "
        f"that anyone marked. The result is under {UNSURE:.0%} sure of {counted(unsure, 'voxel')}."
    )
    return [_overlap_section(result), where, _labels(result)]


def _disputed(ratings: Ratings) -> tuple[int, int]:
    """How many voxels are disputed, and how many are not plain background."""
    is_marked = np.array(ratings.classes)[ratings.label[ratings.starts[:-1]]] != BACKGROUND
    counts = ratings.counts
    return int(counts[ratings.disputed].sum()), int(counts[ratings.disputed | is_marked].sum())


def _drawn(
    result: ImageResult, background: Any, reading: Reading, caption: str
) -> list[str | Picture]:
    maps = result._maps
    if maps.grid.on_surface:
        return ["Surface labels come without their mesh, so they are not drawn."]
    commonest = em.decide(em.vote_shares(result._ratings))[1]
    dissent = maps.paint(np.ceil(100 * (1 - commonest) - 1e-6).astype(np.uint8))
    scan = None if background is None else scan_on(maps.grid, background, reading)
    labels = result.labels
    if maps.votes.unrated:
        labels = np.where(labels == maps.votes.unlabelled, BACKGROUND, labels)
    return [disputed_slices(labels, dissent, scan, maps.grid, caption)]


def _overlap_section(result: ImageResult | StudyResult) -> Section:
    header, rows, caption = result._shown_raters()
    consensus, *raters = rows
    raters.sort(key=lambda row: -(row[1] or 0))
    if len(raters) > 2 * _MOST_RATERS:
        caption += f" The best and the weakest of {len(raters):,} raters."
        raters = raters[:_MOST_RATERS] + raters[-_MOST_RATERS:]
    section = Section("Raters and the consensus", [Listing(caption, header, [consensus, *raters])])
    if dice := [row[1] for row in rows[1:] if row[1] is not None]:
        volumes = [row[2] for row in rows[1:]]
        section.findings.append(
            f"The consensus has {counted(consensus[2], 'voxel')}, and raters drew {min(volumes):,} "
            f"to {max(volumes):,}. Their Dice with it is {min(dice):.2f} to {max(dice):.2f}."
        )
    return section


def _labels(result: ImageResult) -> Section:
    grid, overlaps = result._maps.grid, result._overlaps
    drawn, all_dice = overlaps.sizes()[0], overlaps.dice()
    unit = "voxels" if grid.affine is None else "mm³" if len(grid.shape) > 2 else "mm²"
    rows: list[list[Any]] = []
    for index, label in enumerate(overlaps.classes):
        if label != BACKGROUND and (used := np.isfinite(all_dice[:, index])).any():
            dice, theirs = all_dice[used, index], drawn[used, index]
            voxels = overlaps.volumes[index], theirs.min(), theirs.max()
            volumes = [rounded_volume(count * grid.voxel_volume) for count in voxels]
            name = label_text(int(label), result._maps.legends)
            rows.append([name, *volumes, dice.mean(), dice.min()])
    section = Section("Labels")
    if not rows:
        section.findings.append("Nobody marked anything: the result is all background.")
        return section
    rows.sort(key=lambda row: (not row[1], row[4]))  # labels that the result lacks go last
    header = [
        "label",
        f"volume, {unit}",
        "least of a rater",
        "most of a rater",
        "mean Dice",
        "lowest Dice",
    ]
    caption = "Raters against the consensus, least agreement first"
    if len(rows) > _MOST_LABELS:
        caption += f" ({_MOST_LABELS} of {len(rows):,} labels)"
    section.parts.append(Listing(caption + ".", header, rows[:_MOST_LABELS]))
    section.findings.append(
        f"Agreement is lowest on label {rows[0][0]}: raters' mean Dice with the result is "
        f"{rows[0][4]:.2f}."
    )
    if lost := [row[0] for row in rows if not row[1]]:
        section.findings.append(f"Some raters used labels that the result lacks: {listed(lost)}.")
    return section


def study_sections(result: StudyResult, background: Any, reading: Reading) -> list[Section]:
    scans = by_image(background, result.images, reading)
    if len(result.images) == 1 and not result.failed:
        return image_sections(result[result.images[0]], scans.get(result.images[0]), reading)
    rows: list[list[Any]] = []
    for image in result.images:
        disputed, labelled = _disputed(result._fit_of(image)._ratings)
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
        where.parts += _drawn(result[image], scans.get(image), reading, f"{image}. {_CAPTION}")
    failures = Section("Images that failed")
    if result.failed:
        failures.findings.append(
            f"{counted(len(result.failed), 'image')} failed: {listed(result.failed)}."
        )
        reasons = [list(pair) for pair in result.failed.items()][:_MOST_IMAGES]
        failures.parts.append(Listing("summary.csv lists them all.", ["image", "reason"], reasons))
    return [failures, _overlap_section(result), where, _study_labels(result)]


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
        "Labels", [Listing("Over all images, least agreement first.", header, rows[:_MOST_LABELS])]
    )
