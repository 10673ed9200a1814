"""Simulated tables of ratings."""

import numpy as np

from fusion.core.ratings import Ratings
from fusion.kinds.simulated import SimulatedTables, random_confusion, require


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
    """Simulate a crowd: the tables `ratings` and `truth`, and `known` if asked for.

    Args:
        per_item: How many different raters label each item.
        accuracy: The crowd's mean. Raters vary widely round it, each with a confusion matrix.
        known: How many items' truth to reveal.
    """
    import pandas as pd

    require(items >= 1 and labels >= 2 and seed >= 0, "Give items from 1 and labels from 2.")
    require(1 <= per_item <= raters, "per_item must be from 1 to the number of raters.")
    require(0 < accuracy < 1, "accuracy must be between 0 and 1.")
    require(0 <= known <= items, "known must be from 0 to the number of items.")
    rng = np.random.default_rng(seed)
    truth = rng.choice(labels, items, p=rng.dirichlet(np.full(labels, 10)))
    skills = rng.beta(6 * accuracy, 6 * (1 - accuracy), raters).clip(0.01, 0.999)
    ladders = np.cumsum([random_confusion(labels, skill, rng) for skill in skills], axis=2)
    # Sorted draws, each moved up by its rank, are all different.
    who = np.sort(rng.integers(raters - per_item + 1, size=(items, per_item))) + np.arange(per_item)
    who = ((who + rng.integers(raters, size=(items, 1))) % raters).ravel()
    item = np.repeat(np.arange(items), per_item)
    said = (ladders[who, truth[item], :-1] < rng.random((len(item), 1))).sum(axis=1)

    def names(prefix: str, count: int) -> np.ndarray:
        return np.array([f"{prefix}{number + 1}" for number in range(count)], object)

    item_names, classes = names("item", items), names("class", labels)
    rated = {"item": item_names[item], "rater": names("rater", raters)[who], "label": classes[said]}
    tables = {
        "ratings": pd.DataFrame(rated),
        "truth": pd.DataFrame({"item": item_names, "label": classes[truth]}),
    }
    if known:
        tables["known"] = tables["truth"][:known]
    return SimulatedTables(tables)


def sample_ratings(classes: int, accuracy: float = 0.85, from_images: bool = False) -> Ratings:
    """A small, clear-cut panel for `fusion.testing`."""
    items, raters, rng = 120, 5, np.random.default_rng(0)
    truth = np.repeat(rng.integers(classes, size=items), raters)
    errors = (rng.random(len(truth)) > accuracy) * rng.integers(1, classes, len(truth))
    return Ratings(
        raters=tuple("abcde"),
        classes=tuple(range(classes)),
        starts=np.arange(items + 1) * raters,
        rater=np.tile(np.arange(raters), items),
        label=(truth + errors) % classes,
        counts=np.ones(items, np.int64),
        from_images=from_images,
    )


def sample_labels() -> tuple[np.ndarray, np.ndarray]:
    """A result and a truth of three labels, for `fusion.testing`."""
    truth = np.zeros((12, 12, 6), int)
    truth[2:6, 2:9, 1:4], truth[7:10, 3:8, 2:5] = 1, 2
    result = np.roll(truth, 1, axis=0)
    result[2, 2:5, 1] = 1
    return result, truth
