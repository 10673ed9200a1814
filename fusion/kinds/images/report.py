"""The report's sections for a fused image."""

from typing import Any

import numpy as np

from fusion import em
from fusion.core.ratings import BACKGROUND, Ratings
from fusion.core.text import counted, listed
from fusion.files.reading import Reading
from fusion.formats.images.legend import label_text
from fusion.kinds.images.result import ImageResult, rounded_volume
from fusion.kinds.images.slices import disputed_slices
from fusion.kinds.ratings.report import rater_confusions
from fusion.kinds.result import Result
from fusion.report.backgrounds import scan_on
from fusion.report.page import UNSURE, Listing, Picture, Section
from fusion.report.presenter import presenter_of

MOST_LABELS, _MOST_RATERS = 40, 15
SLICES_CAPTION = "The most disputed slices: the consensus, and where raters differ."


def image_sections(result: ImageResult, background: Any, reading: Reading) -> list[Section]:
    where = Section(
        "Where to look", list(drawn_slices(result, background, reading, SLICES_CAPTION))
    )
    disputed, labelled = disputed_and_marked(result.internal.ratings)
    unsure = np.count_nonzero((result.confidence < UNSURE) & (result.confidence > 0))
    where.findings.append(
        f"Raters differ on {disputed / max(labelled, 1):.0%} of the {counted(labelled, 'voxel')} "
        f"that anyone marked. The result is under {UNSURE:.0%} sure of {counted(unsure, 'voxel')}."
    )
    return [overlap_section(result), where, _labels(result), image_raters_section(result)]


def disputed_and_marked(ratings: Ratings) -> tuple[int, int]:
    """How many voxels are disputed, and how many are not plain background."""
    is_marked = np.array(ratings.classes)[ratings.label[ratings.starts[:-1]]] != BACKGROUND
    counts = ratings.counts
    return int(counts[ratings.disputed].sum()), int(counts[ratings.disputed | is_marked].sum())


def drawn_slices(
    result: ImageResult, background: Any, reading: Reading, caption: str
) -> list[str | Picture]:
    maps = result.internal.maps
    if maps.grid.on_surface:
        return ["Surface labels come without their mesh, so they are not drawn."]
    commonest = em.decide(em.vote_shares(result.internal.ratings))[1]
    dissent = maps.paint(np.ceil(100 * (1 - commonest) - 1e-6).astype(np.uint8))
    scan = (
        result.internal.backdrop()
        if background is None
        else scan_on(maps.grid, background, reading)
    )
    labels = result.labels
    if maps.votes.unrated:
        labels = np.where(labels == maps.votes.unlabelled, BACKGROUND, labels)
    return [disputed_slices(labels, dissent, scan, maps.grid, caption)]


def overlap_section(result: Result) -> Section:
    header, rows, caption = presenter_of(result).raters_table()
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


def image_raters_section(result: Result) -> Section:
    section = rater_confusions(result, "dice")  # accuracy would be all background
    del section.parts[0]  # the page opens with the raters' figures
    return section


def _labels(result: ImageResult) -> Section:
    grid, overlaps = result.internal.maps.grid, result.internal.overlaps
    drawn, all_dice = overlaps.sizes()[0], overlaps.dice()
    unit = "voxels" if grid.affine is None else "mm³" if len(grid.shape) > 2 else "mm²"
    rows: list[list[Any]] = []
    for index, label in enumerate(overlaps.classes):
        if label != BACKGROUND and (used := np.isfinite(all_dice[:, index])).any():
            dice, theirs = all_dice[used, index], drawn[used, index]
            voxels = overlaps.volumes[index], theirs.min(), theirs.max()
            volumes = [rounded_volume(count * grid.voxel_volume) for count in voxels]
            name = label_text(int(label), result.internal.maps.legends)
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
    if len(rows) > MOST_LABELS:
        caption += f" ({MOST_LABELS} of {len(rows):,} labels)"
    section.parts.append(Listing(caption + ".", header, rows[:MOST_LABELS]))
    section.findings.append(
        f"Agreement is lowest on label {rows[0][0]}: raters' mean Dice with the result is "
        f"{rows[0][4]:.2f}."
    )
    if lost := [row[0] for row in rows if not row[1]]:
        section.findings.append(f"Some raters used labels that the result lacks: {listed(lost)}.")
    return section
