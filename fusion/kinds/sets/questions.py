"""Recasting raters' sets of labels as ratings of yes-or-no questions, which `LabelSets` describes.

Each question has a key, `item * (labels + 1) + label + 1`. Sorting the keys therefore sorts the
questions by item and then by label, with an item's UNCHOSEN question first.
"""

import numpy as np
from scipy import sparse

from fusion.core.ratings import Ratings
from fusion.kinds.ratings.answers import Answers, warn_of_unrated
from fusion.kinds.sets.observation import NO, UNCHOSEN, YES, LabelSets


def as_questions(
    answers: Answers,
    labels: tuple[str, ...],
    chosen: sparse.csr_array,
    known_items: list[int],
    known: sparse.csr_array,
) -> LabelSets:
    """Turn each answer about an item into a yes or a no to each of that item's questions.

    Args:
        answers: Who answered about which item.
        labels: Every label.
        chosen: (answers, labels) Whether each answer has each label.
        known_items: The indices of the items whose true sets are known.
        known: (known items, labels) Whether each of those true sets has each label.
    """
    n_labels = len(labels)
    answers_per_item = np.bincount(answers.item, minlength=len(answers.order))
    is_rated = answers_per_item > 0
    warn_of_unrated(answers.name, ~is_rated)

    true_keys = _keys_of_members(known, np.array(known_items, np.int64))
    keys, unchosen_per_item = _questions_to_ask(
        _keys_of_members(chosen, answers.item), true_keys, is_rated, n_labels
    )
    item, label = _item_and_label(keys, n_labels)

    # Every answer about an item is a rating of each of that item's questions.
    sizes = answers_per_item[item]
    starts = np.append(0, np.cumsum(sizes))
    answer_of_rating = _answer_of_each_rating(answers, answers_per_item, item, starts)
    is_yes = _has_label(chosen, answer_of_rating, np.repeat(label, sizes))

    counts = np.where(label == UNCHOSEN, unchosen_per_item[item], 1)
    if answers.rows.counts is not None:
        counts *= answers.rows.counts[answers.order][item]
    is_known = np.isin(item, known_items)
    true_answer = np.where(np.isin(keys, true_keys), YES, NO)
    ratings = Ratings(
        raters=answers.raters,
        classes=(NO, YES),
        starts=starts,
        rater=answers.rater[answer_of_rating].astype(np.int32),
        label=is_yes.astype(np.int32),
        counts=counts,
        known=np.where(is_known, true_answer, -1).astype(np.int32) if is_known.any() else None,
    )
    return LabelSets(answers.items, labels, item, label, ratings, answers.carried)


def _key(item: np.ndarray, label: np.ndarray | int, n_labels: int) -> np.ndarray:
    return item * (n_labels + 1) + label + 1


def _item_and_label(keys: np.ndarray, n_labels: int) -> tuple[np.ndarray, np.ndarray]:
    item, label_plus_one = np.divmod(keys, n_labels + 1)
    return item, label_plus_one - 1


def _keys_of_members(membership: sparse.csr_array, item_of_set: np.ndarray) -> np.ndarray:
    """Return a question's key for each label in each row of a (sets, labels) array."""
    row, label = membership.nonzero()
    return _key(item_of_set[row], label, n_labels=membership.shape[1])


def _questions_to_ask(
    chosen_keys: np.ndarray, true_keys: np.ndarray, is_rated: np.ndarray, n_labels: int
) -> tuple[np.ndarray, np.ndarray]:
    """Decide which questions the rated items have.

    Args:
        chosen_keys: The keys of the labels that raters chose.
        true_keys: The keys of the labels that are known to apply.
        is_rated: (items,) Whether each item has an answer.
        n_labels: How many labels there are.

    Returns:
        The questions' keys in order, and how many labels each item's UNCHOSEN question stands for.
    """
    item_of_true_key, _ = _item_and_label(true_keys, n_labels)
    single_keys = np.union1d(chosen_keys, true_keys[is_rated[item_of_true_key]])
    item_of_single_key, _ = _item_and_label(single_keys, n_labels)
    unchosen_per_item = n_labels - np.bincount(item_of_single_key, minlength=len(is_rated))
    items_with_unchosen = np.flatnonzero((unchosen_per_item > 0) & is_rated)
    unchosen_keys = _key(items_with_unchosen, UNCHOSEN, n_labels)
    return np.union1d(single_keys, unchosen_keys), unchosen_per_item


def _answer_of_each_rating(
    answers: Answers, answers_per_item: np.ndarray, item: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Return the index of the answer that each rating comes from.

    Args:
        answers: Who answered about which item.
        answers_per_item: (items,) How many answers each item has.
        item: (questions,) Each question's item.
        starts: (questions + 1,) Where each question's ratings start.
    """
    by_item_and_rater = np.lexsort((answers.rater, answers.item))
    first_of_item = np.cumsum(answers_per_item) - answers_per_item
    # A question's nth rating is its item's nth answer, so one shift serves all its ratings.
    shift = first_of_item[item] - starts[:-1]
    return by_item_and_rater[np.repeat(shift, answers_per_item[item]) + np.arange(starts[-1])]


def _has_label(chosen: sparse.csr_array, answer: np.ndarray, label: np.ndarray) -> np.ndarray:
    """Tell whether each of these answers has the label beside it. None has UNCHOSEN."""
    # UNCHOSEN is not a column, so the first column is looked up in its place and then ignored.
    is_chosen = np.asarray(chosen[answer, label.clip(min=0)]).ravel()
    return is_chosen & (label != UNCHOSEN)
