"""Scoring a method without a truth: fuse all but some raters, and compare with those."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fusion import notices
from fusion.comparing.agreement import mean_of
from fusion.errors import FusionError
from fusion.evaluators.detections import PointPair, matched
from fusion.evaluators.pairs import ImagePair
from fusion.interfaces import Observation
from fusion.observations.label_maps import LabelMaps
from fusion.observations.points import Clicks
from fusion.observations.ratings import Ratings
from fusion.observations.study import Study
from fusion.observations.vote_tables import UNKNOWN
from fusion.running import ratings_of
from fusion.scoring import evaluate

_FOLDS = 10  # with more raters than this, several are left out at a time
_STUDY_IMAGES = 10

Run = Callable[[Observation], Any]


def left_out_score(observation: Observation, run: Run, radius: float | None) -> float | None:
    """Mean Dice for images, the share of ratings matched for tables, and F1 for clicks."""
    with notices.muted():
        try:
            if isinstance(observation, Study):
                images = list(observation.tables)
                spread = images[:: -(-len(images) // _STUDY_IMAGES)]
                return mean_of(mean_of(_of_maps(observation.maps_of(i), run)) for i in spread)
            if isinstance(observation, LabelMaps):
                return mean_of(_of_maps(observation, run))
            if isinstance(observation, Clicks) and radius:
                return _of_clicks(observation, run, radius)
            ratings = ratings_of(observation)
            return _of_ratings(ratings, run) if ratings else None
        except FusionError:  # the method cannot do with fewer raters
            return None


def _of_maps(maps: LabelMaps, run: Run) -> Iterator[float | None]:
    votes, names = maps.votes, np.array(maps.votes.raters)
    fold_of = np.unique(names, return_inverse=True)[1] % _FOLDS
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
        labels = run(fewer).labels
        for column in votes.votes.T[~kept]:
            scored = maps.paint(rated & (column != votes.unlabelled))
            if scored.any():
                given = None if scored.all() else scored
                pair = ImagePair(labels, maps.paint(column), given, grid=maps.grid)
                yield evaluate(pair, ["dice"], {})["dice"].value


def _of_ratings(ratings: Ratings, run: Run) -> float | None:
    items, right, total = ratings.per_rating(np.arange(ratings.n_items)), 0, 0
    for fold in range(min(_FOLDS, len(ratings.raters))):
        kept = ratings.rater % _FOLDS != fold
        sizes = np.bincount(items[kept], minlength=ratings.n_items)
        if not (tested := ~kept & (sizes > 0)[items]).any():
            continue
        fewer = replace(
            ratings,
            starts=np.append(0, np.cumsum(sizes)),
            rater=ratings.rater[kept],
            label=ratings.label[kept],
        ).take(sizes > 0)
        best = run(fewer).probabilities.argmax(axis=1)
        right += np.sum(best[(np.cumsum(sizes > 0) - 1)[items[tested]]] == ratings.label[tested])
        total += tested.sum()
    return float(right / total) if total else None


def _of_clicks(clicks: Clicks, run: Run, radius: float) -> float | None:
    both = sizes = 0
    for fold in range(min(_FOLDS, len(clicks.raters))) if len(clicks.raters) > 1 else ():
        kept = clicks.looks[:, 1] % _FOLDS != fold
        own = kept[clicks.look]
        result = run(
            replace(
                clicks,
                looks=clicks.looks[kept],
                look=(np.cumsum(kept) - 1)[clicks.look[own]],
                coordinates=clicks.coordinates[own],
                rows=clicks.rows[own],
            )
        )
        found = result.candidates.take(result.accepted)
        # Each left-out look at an image is matched with that image's detections.
        looks = np.flatnonzero(~kept)
        edges = np.searchsorted(found.image, np.arange(len(clicks.images) + 1))
        seen = [np.arange(edges[image], edges[image + 1]) for image in clicks.looks[looks, 0]]
        pair = PointPair(
            tuple(map(str, range(len(kept)))),
            found.position[np.concatenate([np.zeros(0, int), *seen])],
            np.repeat(looks, [len(part) for part in seen]),
            clicks.coordinates[~own],
            clicks.look[~own],
        )
        overlap = matched(pair, radius, "compare")
        both, sizes = both + overlap.both, sizes + overlap.result + overlap.truth
    return 2 * both / sizes if sizes else None
