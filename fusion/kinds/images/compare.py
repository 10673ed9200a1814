"""Judging methods and raters on images that have no truth."""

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
from fusion.kinds.images.result import ImageResult
from fusion.kinds.images.score import ImagePair
from fusion.kinds.images.vote_tables import UNKNOWN
from fusion.kinds.ratings.compare import FOLDS
from fusion.kinds.ratings.score import Dice


def left_out_images(maps: LabelMaps, fuse: Callable[[Observation], Any]) -> Iterator[float | None]:
    votes, names = maps.votes, np.array(maps.votes.raters)
    fold_of = np.unique(names, return_inverse=True)[1] % FOLDS
    for fold in np.unique(fold_of) if fold_of.any() else ():
        kept = fold_of != fold
        rest = votes.votes[:, kept]
        rated = (rest != votes.unlabelled).any(axis=1)
        # Patterns that only the left-out raters labelled join the unfused rows.
        rows = np.append(np.cumsum(rated) - 1, rated.sum() + 1 + np.arange(len(maps.unfused)))
        rows[: len(rated)][~rated] = rated.sum()
        fewer = replace(
            maps,
            votes=replace(
                votes,
                raters=tuple(names[kept].tolist()),
                votes=rest[rated],
                counts=votes.counts[rated],
                known=votes.known[rated],
            ),
            runs=replace(maps.runs, rows=rows[maps.runs.rows]),
            unfused=np.append(UNKNOWN, maps.unfused),
            item_prior=None if maps.item_prior is None else maps.item_prior[rated],
        )
        labels = fuse(fewer).labels
        for column in votes.votes.T[~kept]:
            scored = maps.paint(rated & (column != votes.unlabelled))
            if scored.any():
                given = None if scored.all() else scored
                pair = ImagePair(labels, maps.paint(column), given, grid=maps.grid)
                yield Dice().evaluate(pair, None).value


_MOST_RATERS = 30  # in pairs


def pairwise_dice(ratings: Ratings) -> dict[tuple[str, str], float | None]:
    """Over the voxels that both labelled, as a mean over labels, for the busiest raters."""
    items, size = ratings.per_rating(np.arange(ratings.n_items)), len(ratings.classes)
    work = np.bincount(ratings.rater, ratings.counts[items], len(ratings.raters))
    columns = {}
    for rater in np.sort(np.argsort(-work, kind="stable")[:_MOST_RATERS]):
        own = ratings.rater == rater
        column = columns[ratings.raters[rater]] = np.full(ratings.n_items, -1, np.int32)
        column[items[own]] = ratings.label[own]
    foreground, found = np.array(ratings.classes) != BACKGROUND, {}
    for (one, a), (other, b) in combinations(columns.items(), 2):
        both = (a >= 0) & (b >= 0)
        a, b, counts = a[both], b[both], ratings.counts[both]
        sums = np.bincount(a, counts, size) + np.bincount(b, counts, size)
        used = foreground & (sums > 0)
        found[one, other] = mean_of(2 * np.bincount(a, counts * (a == b), size)[used] / sums[used])
    return found


def check_remap_suits_truth(reading: Reading) -> None:
    """`compare` applies --remap to the truth and, a second time, to each result."""
    pairs = ((str(old), str(new)) for old, new in (reading.flags.remap or {}).items())
    changes = {old: new for old, new in pairs if old != new}
    if changes.keys() & changes.values():
        raise OptionError(
            "With --truth, --remap cannot swap or chain labels. Renumber the files first."
        )


def dice_between(one: Any, other: Any) -> float | None:
    """Of two results that have `labels`."""
    unlabelled = one.internal.maps.votes.unlabelled if isinstance(one, ImageResult) else None
    scored = None if unlabelled is None else other.labels != unlabelled
    grid = Grid(one.labels.shape)
    pair = ImagePair(one.labels, other.labels, scored, grid=grid, unlabelled=unlabelled)
    return Dice().evaluate(pair, None).value
