"""Judge methods and raters on images that have no truth."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.interfaces import Observation
from fusion.core.ratings import BACKGROUND, Ratings
from fusion.files.reading import Reading
from fusion.formats.images.grid import Grid
from fusion.kinds.f_score import mean_of
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.overlaps import NO_CLASS, overlaps_of
from fusion.kinds.images.result import ImageResult
from fusion.kinds.images.score import ImagePair
from fusion.kinds.images.vote_tables import UNKNOWN
from fusion.kinds.ratings.compare import FOLDS
from fusion.kinds.ratings.score import Dice

# Only this many raters are compared in pairs, since the pairs grow with the square of their number.
_MOST_PAIRED_RATERS = 30


def left_out_images(maps: LabelMaps, fuse: Callable[[Observation], Any]) -> Iterator[float | None]:
    """Yield the Dice of each rater's image with the result of fusing the other raters.

    With more raters than `FOLDS`, several are left out at a time. Only the voxels that both the
    rater and some of the others labelled are scored. A single rater yields nothing.
    """
    votes = maps.votes
    _, rater_of_column = np.unique(np.array(votes.raters), return_inverse=True)
    fold_of_column = rater_of_column % FOLDS
    folds = np.unique(fold_of_column)
    if len(folds) < 2:
        return
    for fold in folds:
        is_kept = fold_of_column != fold
        others, is_rated = _with_only_columns(maps, is_kept)
        fused_labels = fuse(others).labels
        for column in votes.votes.T[~is_kept]:
            is_scored = maps.paint(is_rated & (column != votes.unlabelled))
            if is_scored.any():
                scored = None if is_scored.all() else is_scored
                yield mean_dice(ImagePair(fused_labels, maps.paint(column), scored, grid=maps.grid))


def _with_only_columns(maps: LabelMaps, is_kept: np.ndarray) -> tuple[LabelMaps, np.ndarray]:
    """Keep only some columns of the votes, and drop the items that then have no vote.

    Returns:
        The new label maps, and whether each of the old items is still among their items.
    """
    votes = maps.votes
    kept_votes = votes.votes[:, is_kept]
    is_rated = (kept_votes != votes.unlabelled).any(axis=1)

    # The dropped items share one new unfused row, which goes before the other unfused rows.
    dropped_row = is_rated.sum()
    item_rows = np.where(is_rated, np.cumsum(is_rated) - 1, dropped_row)
    unfused_rows = dropped_row + 1 + np.arange(len(maps.unfused))
    new_rows = np.append(item_rows, unfused_rows)

    kept_table = replace(
        votes,
        raters=tuple(np.array(votes.raters)[is_kept].tolist()),
        votes=kept_votes[is_rated],
        counts=votes.counts[is_rated],
        known=votes.known[is_rated],
    )
    kept_maps = replace(
        maps,
        votes=kept_table,
        runs=replace(maps.runs, rows=new_rows[maps.runs.rows]),
        unfused=np.append(UNKNOWN, maps.unfused),
        item_prior=None,
    )
    if maps.item_prior is not None:
        # A label that only the dropped columns had is no longer a class.
        is_still_class = np.isin(maps.ratings.classes, kept_maps.ratings.classes)
        prior = maps.item_prior[is_rated]
        if not is_still_class.all():
            prior = prior[:, is_still_class]
            prior /= prior.sum(axis=1, keepdims=True)
        kept_maps = replace(kept_maps, item_prior=prior)
    return kept_maps, is_rated


def pairwise_dice(ratings: Ratings) -> dict[tuple[str, str], float | None]:
    """Return the mean Dice of each pair of raters, over the voxels that both labelled.

    If there are many raters, only those who labelled the most voxels are compared.
    """
    item_of_rating = ratings.per_rating(np.arange(ratings.n_items))
    voxels_labelled = np.bincount(
        ratings.rater, ratings.counts[item_of_rating], len(ratings.raters)
    )
    busiest = np.argsort(-voxels_labelled, kind="stable")[:_MOST_PAIRED_RATERS]

    classes_by_rater = {}
    for rater in np.sort(busiest):
        is_by_rater = ratings.rater == rater
        item_classes = np.full(ratings.n_items, NO_CLASS, np.int32)
        item_classes[item_of_rating[is_by_rater]] = ratings.label[is_by_rater]
        classes_by_rater[ratings.raters[rater]] = item_classes

    return {
        (one, other): _dice_of_items(classes_by_rater[one], classes_by_rater[other], ratings)
        for one, other in combinations(classes_by_rater, 2)
    }


def _dice_of_items(one: np.ndarray, other: np.ndarray, ratings: Ratings) -> float | None:
    """Return the mean Dice of two (items,) arrays of classes, over the labels that either uses."""
    overlaps = overlaps_of(one, other, ratings.counts, len(ratings.classes))
    return mean_of(overlaps.dice[overlaps.is_drawn & (np.array(ratings.classes) != BACKGROUND)])


def check_remap_suits_truth(reading: Reading) -> None:
    """Refuse a --remap that would change the labels again if it were applied twice.

    `compare` applies it to the raters, and then to the truth and each result as it scores them.
    """
    remap = {str(old): str(new) for old, new in (reading.flags.remap or {}).items()}
    changes = {old: new for old, new in remap.items() if old != new}
    if any(new in changes for new in changes.values()):
        raise OptionError(
            "With --truth, --remap cannot swap or chain labels. Renumber the files first."
        )


def dice_between(one: Any, other: Any) -> float | None:
    """Return the mean Dice of two results' `labels`, without the voxels that nobody labelled."""
    unlabelled = one.internal.maps.votes.unlabelled if isinstance(one, ImageResult) else None
    scored = None if unlabelled is None else other.labels != unlabelled
    grid = Grid(one.labels.shape)
    return mean_dice(ImagePair(one.labels, other.labels, scored, grid=grid, unlabelled=unlabelled))


def mean_dice(pair: ImagePair) -> float | None:
    """Return a pair's Dice, as a mean over its foreground labels."""
    return Dice().evaluate(pair, None).value
