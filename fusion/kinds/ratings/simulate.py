"""Simulated tables of ratings, and the small samples that `fusion.testing` uses."""

from __future__ import annotations

import numpy as np

from fusion.core.ratings import Ratings
from fusion.kinds.simulated import SimulatedTables, random_confusion, require

#: The concentration of the Dirichlet distribution of the classes' shares. They are fairly even.
_CLASS_CONCENTRATION = 10
#: The concentration of the beta distribution of the raters' accuracies. They vary widely.
_ACCURACY_CONCENTRATION = 6
#: Each rater's accuracy is kept in this range, so that nobody is always wrong or always right.
_ACCURACY_RANGE = (0.01, 0.999)


def ratings(
    *,
    items: int = 300,
    raters: int = 20,
    labels: int = 3,
    per_item: int = 5,
    accuracy: float = 0.7,
    known: int = 0,
    seed: int = 0,
) -> SimulatedTables:
    """Simulate a crowd that labels items. Each rater has a confusion matrix of their own.

    Args:
        items: How many items there are.
        raters: How many raters there are.
        labels: How many classes there are.
        per_item: How many different raters label each item.
        accuracy: The raters' mean accuracy. Individual raters vary widely round it.
        known: For how many items the truth is revealed.
        seed: The seed for random numbers.

    Returns:
        The tables "ratings" (item, rater, label) and "truth" (item, label). If `known` is not 0,
        the table "known" holds that many of the truth's first rows.

    Raises:
        OptionError: A setting is out of range.

    Example:
        >>> import fusion.simulate
        >>> crowd = fusion.simulate.ratings(items=50, per_item=3)
        >>> crowd["ratings"].shape
        (150, 3)
        >>> list(crowd["truth"].columns)
        ['item', 'label']
    """
    import pandas as pd

    require(items >= 1, "items must be at least 1.")
    require(labels >= 2, "labels must be at least 2.")
    require(seed >= 0, "seed must not be negative.")
    require(1 <= per_item <= raters, "per_item must be from 1 to the number of raters.")
    require(0 < accuracy < 1, "accuracy must be between 0 and 1.")
    require(0 <= known <= items, "known must be from 0 to the number of items.")

    rng = np.random.default_rng(seed)
    class_shares = rng.dirichlet(np.full(labels, _CLASS_CONCENTRATION))
    truth = rng.choice(labels, items, p=class_shares)
    confusions = _draw_confusions(raters, labels, accuracy, rng)
    item = np.repeat(np.arange(items), per_item)
    rater = _assign_raters(items, raters, per_item, rng).ravel()
    label = _draw_labels(confusions, rater, truth[item], rng)

    item_names = _numbered_names("item", items)
    rater_names = _numbered_names("rater", raters)
    class_names = _numbered_names("class", labels)
    tables = {
        "ratings": pd.DataFrame(
            {"item": item_names[item], "rater": rater_names[rater], "label": class_names[label]}
        ),
        "truth": pd.DataFrame({"item": item_names, "label": class_names[truth]}),
    }
    if known:
        tables["known"] = tables["truth"][:known]
    return SimulatedTables(tables)


def _draw_confusions(
    raters: int, labels: int, mean_accuracy: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw the raters' confusion matrices, of shape (raters, true, observed)."""
    alpha = _ACCURACY_CONCENTRATION * mean_accuracy
    beta = _ACCURACY_CONCENTRATION * (1 - mean_accuracy)
    accuracies = rng.beta(alpha, beta, raters).clip(*_ACCURACY_RANGE)
    return np.array([random_confusion(labels, accuracy, rng) for accuracy in accuracies])


def _assign_raters(items: int, raters: int, per_item: int, rng: np.random.Generator) -> np.ndarray:
    """Draw different raters for each item, as an array of shape (items, per_item)."""
    # Sorted draws, each moved up by its rank, are all different.
    draws = rng.integers(raters - per_item + 1, size=(items, per_item))
    different = np.sort(draws) + np.arange(per_item)
    # A random rotation for each item makes every rater equally likely.
    rotation = rng.integers(raters, size=(items, 1))
    return (different + rotation) % raters


def _draw_labels(
    confusions: np.ndarray, rater: np.ndarray, true_label: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw each rating's label from its rater's row for the true label, by inverting the CDF."""
    cumulative = np.cumsum(confusions, axis=2)
    uniform = rng.random((len(rater), 1))
    return (cumulative[rater, true_label, :-1] < uniform).sum(axis=1)


def _numbered_names(prefix: str, count: int) -> np.ndarray:
    return np.array([f"{prefix}{number + 1}" for number in range(count)], object)


def sample_ratings(classes: int, accuracy: float = 0.85, from_images: bool = False) -> Ratings:
    """Make small, clear-cut ratings for `fusion.testing`, in which every rater labels every item.

    Args:
        classes: How many classes there are.
        accuracy: The probability that a rating is right. Every wrong label is equally likely.
        from_images: Whether the items are to pass as patterns of voxels.
    """
    raters = tuple("abcde")
    n_items = 120
    rng = np.random.default_rng(0)
    true_label = np.repeat(rng.integers(classes, size=n_items), len(raters))
    is_wrong = rng.random(len(true_label)) > accuracy
    wrong_label = (true_label + rng.integers(1, classes, len(true_label))) % classes
    return Ratings(
        raters=raters,
        classes=tuple(range(classes)),
        starts=np.arange(n_items + 1) * len(raters),
        rater=np.tile(np.arange(len(raters)), n_items),
        label=np.where(is_wrong, wrong_label, true_label),
        counts=np.ones(n_items, np.int64),
        from_images=from_images,
    )


def sample_labels() -> tuple[np.ndarray, np.ndarray]:
    """Make a result and a truth for `fusion.testing`: small volumes with the labels 0, 1 and 2."""
    truth = np.zeros((12, 12, 6), int)
    truth[2:6, 2:9, 1:4] = 1
    truth[7:10, 3:8, 2:5] = 2
    # The result is shifted by a voxel, and has a few extra voxels so that the volumes differ too.
    result = np.roll(truth, 1, axis=0)
    result[2, 2:5, 1] = 1
    return result, truth
