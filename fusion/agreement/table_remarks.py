"""What a reader should know about the agreement in a table, whatever the type of its answers."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from fusion.agreement.coefficients import NO_DISAGREEMENT, between_raters, item_disagreements
from fusion.agreement.distances import Distance
from fusion.agreement.votes import ItemVotes, RaterVotes
from fusion.core.text import as_text, counted, listed
from fusion.report.presenter import ShownTable

# A rater is pointed out if they disagree with the others at least this many times as much as those
# do among themselves, on at least this many items.
_ODD_RATIO = 1.5
_FEWEST_ITEMS = 10
# Among equally good raters, the chance that any is pointed out is at most about this.
_FALSE_ALARMS = 0.01
_MOST_ITEMS_LISTED = 20


def design_remarks(votes: RaterVotes, single_ratings: str, repeats: str) -> list[str]:
    """Say how many items have a single rater, and how many ratings are repeats.

    Args:
        votes: The raters' votes.
        single_ratings, repeats: Sentences on how the statistics treat each of those.
    """
    remarks = []
    if votes.counts[votes.by_item.sizes > 1].sum() == 1:
        remarks.append("There are no intervals, because only one item has two raters.")
    n_single = votes.counts[votes.by_item.sizes == 1].sum()
    if n_single:
        remarks.append(f"Items with only one rater: {n_single:,.0f}. {single_ratings}")
    n_repeats = votes.counts[votes.item] @ (votes.n_answers - 1)
    if n_repeats:
        remarks.append(f"Raters repeated their own ratings {counted(n_repeats, 'time')}. {repeats}")
    return remarks


def odd_rater_remarks(votes: RaterVotes, distance: Distance, raters: Sequence[str]) -> list[str]:
    """Point out the raters who agree much less than the rest.

    On each item that has two other raters, a rater's distance from those is compared with their
    distance from each other. So a rater is not blamed for having had the hard items.
    """
    by_item = votes.by_item
    rows = np.flatnonzero(by_item.sizes[votes.item] > 2)
    item, rater, shares = votes.item[rows], votes.rater[rows], votes.shares[rows]
    n_others = by_item.sizes[item] - 1
    ones = np.ones(len(rows))
    to_others = distance.between(shares, ones, by_item.votes[item], n_others + 1)
    to_others -= distance.within(shares, ones)
    among_others = between_raters(by_item, distance)[item] - 2 * to_others
    to_others /= n_others
    among_others /= n_others * (n_others - 1)

    counts = by_item.counts[item]
    n_items = np.bincount(rater, counts, len(raters))

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(rater, counts * values, len(raters)) / n_items.clip(min=1)

    excess = mean(to_others - among_others)
    variance = mean((to_others - among_others - excess[rater]) ** 2)
    degrees = (n_items - 1).clip(min=1)
    least_t = special.stdtrit(degrees, 1 - _FALSE_ALARMS / len(raters))
    is_clear = excess > np.maximum(least_t * np.sqrt(variance / degrees), NO_DISAGREEMENT)
    is_large = mean(to_others) >= _ODD_RATIO * mean(among_others)
    odd = np.flatnonzero(is_clear & is_large & (n_items >= _FEWEST_ITEMS))
    if not len(odd):
        return []
    names = listed(raters[index] for index in odd[np.argsort(-excess[odd])])
    subject = f"Rater {names} agrees" if len(odd) == 1 else f"Raters {names} each agree"
    return [
        f"{subject} much less than the rest, with at least {_ODD_RATIO:g} times the disagreement "
        "that the others have among themselves on the same items."
    ]


def disputed_items(
    votes: ItemVotes,
    distance: Distance,
    items: np.ndarray,
    answers_of: Callable[[int], str],
    row_of_item: np.ndarray | None = None,
) -> ShownTable:
    """List the items whose raters disagree most.

    Args:
        votes: The votes.
        distance: The measure of disagreement.
        items: The items' names.
        answers_of: Describes the answers to one row of the votes.
        row_of_item: (items,) Each item's row, if items that have the same votes were merged.
    """
    disagreements = item_disagreements(votes, distance)
    # Of items that are equally disputed, those with more raters come first.
    worst_rows = np.lexsort((-votes.sizes, -disagreements.round(12)))[:_MOST_ITEMS_LISTED]
    rows: list[list[str]] = []
    for row in worst_rows[disagreements[worst_rows] > NO_DISAGREEMENT].tolist():
        names = items[[row]] if row_of_item is None else items[row_of_item == row]
        answers = answers_of(row)
        rows += [[as_text(name), answers] for name in names[: _MOST_ITEMS_LISTED - len(rows)]]
    return ShownTable(["item", "answers"], rows, "These are the items with the most disagreement.")


def votes_in_words(votes: ItemVotes, classes: Sequence[Any], index: int) -> str:
    """Describe one item's votes, as in "cat (×2), dog (×1)"."""
    matrix = votes.votes
    entries = slice(matrix.indptr[index], matrix.indptr[index + 1])
    by_class = zip(matrix.indices[entries].tolist(), matrix.data[entries].tolist(), strict=True)
    return listed((f"{as_text(classes[k])} (×{round(n, 1):g})" for k, n in by_class), most=8)
