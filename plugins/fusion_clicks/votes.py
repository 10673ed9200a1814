"""What the two-class detection methods share."""

from typing import Any

import numpy as np

import fusion


def require_two_classes(ratings: fusion.Ratings, method: str) -> None:
    if len(ratings.classes) != 2:
        raise fusion.OptionError(
            f"{method} needs exactly two classes, but there are {len(ratings.classes)}. "
            "Use -m dawid-skene."
        )


def are_masks(ratings: fusion.Ratings) -> bool:
    """The two-class methods run on masks, but are made for tables. staple is the one for masks."""
    return ratings.from_images and len(ratings.classes) == 2


def yes_share(ratings: fusion.Ratings) -> np.ndarray:
    """(items,) The share of each item's ratings that are of the higher class."""
    return np.add.reduceat(ratings.label, ratings.starts[:-1]) / ratings.sizes


def resumed(ratings: fusion.Ratings, fallback: np.ndarray) -> np.ndarray:
    """Earlier probabilities of the higher class where there are any (equation 39)."""
    assert ratings.start is not None
    return np.where(np.isnan(ratings.start[:, 1]), fallback, ratings.start[:, 1])


def two_columns(chance: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - chance, chance])


def counts_given(ratings: fusion.Ratings, chance: np.ndarray) -> np.ndarray:
    """(raters, true, observed) Expected counts, from each item's chance of the higher class."""
    cell, cells = ratings.rater * 2 + ratings.label, 2 * len(ratings.raters)
    weights = (two_columns(chance) * ratings.counts[:, None]).T
    counts = [np.bincount(cell, ratings.per_rating(weight), cells) for weight in weights]
    return np.reshape(counts, (2, -1, 2)).transpose(1, 0, 2)


def rates_to_confusion(false_alarm: np.ndarray, sensitivity: np.ndarray) -> Any:
    return np.stack([two_columns(false_alarm), two_columns(sensitivity)], axis=1)
