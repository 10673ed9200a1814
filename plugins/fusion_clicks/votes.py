"""Helpers that the two-class detection methods share.

The higher of the two classes means yes. A `posterior` is an (items,) array that holds each item's
probability of that class.
"""

import numpy as np

import fusion

# The `smoothing` option adds pseudo-counts in these proportions, indexed by true and observed
# class. They are those of a rater who is right three times in four.
PRIOR_CONFUSION = np.array([[0.75, 0.25], [0.25, 0.75]])


def require_two_classes(ratings: fusion.Ratings, method: str) -> None:
    """Raise an `OptionError` that names the method, unless there are exactly two classes."""
    if len(ratings.classes) != 2:
        raise fusion.OptionError(
            f"{method} needs exactly two classes, but there are {len(ratings.classes)}. "
            "Use -m dawid-skene."
        )


def are_masks(ratings: fusion.Ratings) -> bool:
    """Return whether the ratings come from binary masks.

    The two-class methods run on masks, but they are made for tables. staple suits masks better.
    """
    return ratings.from_images and len(ratings.classes) == 2


def yes_share(ratings: fusion.Ratings) -> np.ndarray:
    """Return the share of each item's ratings that are yes. Shape: (items,)."""
    yeses = np.add.reduceat(ratings.label, ratings.starts[:-1])
    return yeses / ratings.sizes


def earlier_posterior(ratings: fusion.Ratings, for_new_items: np.ndarray) -> np.ndarray:
    """Return the posterior that an online update starts from (equation 39 of the paper).

    An item keeps its earlier probability. A new item takes its value in `for_new_items`.
    """
    assert ratings.start is not None
    earlier = ratings.start[:, 1]
    return np.where(np.isnan(earlier), for_new_items, earlier)


def two_columns(probability: np.ndarray) -> np.ndarray:
    """Expand (n,) probabilities of yes into (n, 2) probabilities of no and of yes."""
    return np.column_stack([1 - probability, probability])


def expected_counts(ratings: fusion.Ratings, posterior: np.ndarray) -> np.ndarray:
    """Return the expected confusion counts under a posterior. Shape: (raters, true, observed)."""
    n_raters = len(ratings.raters)
    rater_and_label = ratings.rater * 2 + ratings.label
    item_weights = two_columns(posterior) * ratings.counts[:, None]
    counts_by_true_class = []
    for weights in item_weights.T:
        counts = np.bincount(rater_and_label, ratings.per_rating(weights), minlength=2 * n_raters)
        counts_by_true_class.append(counts.reshape(n_raters, 2))
    return np.array(counts_by_true_class).transpose(1, 0, 2)


def confusion_matrices(yes_rates: np.ndarray) -> np.ndarray:
    """Turn (raters, true) rates of saying yes into (raters, true, observed) confusion matrices."""
    false_alarm_rate = yes_rates[:, 0]
    sensitivity = yes_rates[:, 1]
    return np.stack([two_columns(false_alarm_rate), two_columns(sensitivity)], axis=1)
