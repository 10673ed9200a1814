"""The report's sections for a fused image or a study."""

from typing import Any

import numpy as np
from scipy import sparse

from fusion import em
from fusion.io.reading import Reading
from fusion.observations.label_maps import BACKGROUND
from fusion.observations.ratings import Ratings
from fusion.report.backgrounds import by_image, scan_on
from fusion.report.page import Listing, Picture, Section
from fusion.report.slices import disputed_slices
from fusion.results.images import ImageResult
from fusion.results.study import StudyResult
from fusion.text import counted, listed

_MOST_LABELS, _MOST_IMAGES, _MOST_DRAWN = 40, 20, 3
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
    return [where, _labels(result)]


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


def _against_consensus(result: ImageResult) -> np.ndarray:
    """(raters, fused, observed) voxel counts. Voxels of one pattern may have different labels."""
    ratings, voxels = result._ratings, result._refined[0]
    best, every = result._decision[0], np.arange(ratings.n_items)
    moved = result._maps.paint(every.astype(np.int32)).flat[voxels]
    rows = np.concatenate([every, moved, moved])
    columns = np.concatenate([best, best[moved], result._refined_decision[0]])
    part = 1 / ratings.counts[moved]
    shares = np.concatenate([np.ones(len(every)), -part, part])
    shape = ratings.n_items, len(ratings.classes)
    return em.count_confusion(ratings, sparse.csr_array((shares, (rows, columns)), shape=shape))


def _rounded(volume: float) -> float:
    return round(volume) if volume >= 10 or not volume % 1 else volume


def _labels(result: ImageResult) -> Section:
    grid, legends, counts = result._maps.grid, result._maps.legends, _against_consensus(result)
    sizes = dict(
        zip(*(a.tolist() for a in np.unique(result.labels, return_counts=True)), strict=True)
    )
    theirs, both = counts.sum(axis=1), np.einsum("rii->ri", counts)
    sums = theirs + counts.sum(axis=2)
    unit = "voxels" if grid.affine is None else "mm³" if len(grid.shape) > 2 else "mm²"
    rows: list[list[Any]] = []
    for index, label in enumerate(result._ratings.classes):
        if label != BACKGROUND and (used := sums[:, index] > 0.5).any():
            name = f"{label} {legends[int(label)].name}" if label in legends else str(label)
            dice = 2 * both[used, index] / sums[used, index]
            volumes = np.array(
                [sizes.get(label, 0), theirs[used, index].min(), theirs[used, index].max()]
            )
            rows.append(
                [name, *map(_rounded, volumes * grid.voxel_volume), dice.mean(), dice.min()]
            )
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
    return [failures, where, _study_labels(result)]


def _study_labels(result: StudyResult) -> Section:
    counts, legends = result._counts.sum(axis=0), result._study.legends
    dice = 2 * counts.diagonal() / (counts.sum(axis=0) + counts.sum(axis=1)).clip(min=1e-9)
    voxels = result._ratings.counts @ result._estimate.posterior / len(result.images)
    rows = [
        [
            f"{label} {legends[int(label)].name}" if label in legends else str(label),
            voxels[i],
            dice[i],
        ]
        for i in np.argsort(dice)
        if (label := result.classes[i]) != BACKGROUND
    ]
    header = ["label", "expected voxels in an image", "raters' Dice with the result"]
    return Section(
        "Labels", [Listing("Over all images, least agreement first.", header, rows[:_MOST_LABELS])]
    )
