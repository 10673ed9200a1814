"""Cohen's kappa for pairs of raters. Chance draws from each rater's own use of the classes."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fusion.agreement.coefficients import NO_DISAGREEMENT, Coefficient, Term, corrected_for_chance
from fusion.agreement.distances import Distance
from fusion.agreement.intervals import coefficient_interval
from fusion.agreement.pairs import NO_SHARED_ITEM, Pairs
from fusion.agreement.votes import RaterVotes

_ONE_ANSWER = "both raters always gave the same answer, so agreement by chance is certain"


def pair_kappas(votes: RaterVotes, pairs: Pairs, distances: np.ndarray) -> list[Coefficient]:
    """Return each pair's kappa, over the items that both raters rated.

    Args:
        votes: The raters' votes for classes.
        pairs: The pairs.
        distances: (classes, classes) The disagreement between each two classes.
    """
    n_raters, n_classes = len(pairs.raters), len(distances)
    shares = votes.shares.tocoo()
    place = np.searchsorted(pairs.raters, votes.rater).clip(max=n_raters - 1)
    is_paired = (pairs.raters[place] == votes.rater)[shares.row]
    row, label = shares.row[is_paired], shares.col[is_paired]
    # This has a column for each rater and class, so one product gives every pair's cross table.
    chosen = sparse.coo_array(
        (shares.data[is_paired], (votes.item[row], place[row] * n_classes + label)),
        (len(votes.counts), n_raters * n_classes),
    ).tocsr()
    crossed = (chosen.T @ (chosen * votes.counts[:, None]).tocsr()).tocoo()

    pair_of_raters = np.full((n_raters, n_raters), -1)
    pair_of_raters[pairs.first, pairs.second] = np.arange(len(pairs.first))
    first_rater, first_class = np.divmod(crossed.row, n_classes)
    second_rater, second_class = np.divmod(crossed.col, n_classes)
    pair = pair_of_raters[first_rater, second_rater]
    kept = pair >= 0
    cells = pair[kept], first_class[kept], second_class[kept]
    return table_kappas(*cells, crossed.data[kept], len(pairs.first), distances)


def table_kappas(
    table: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    count: np.ndarray,
    n_tables: int,
    distances: np.ndarray,
) -> list[Coefficient]:
    """Return the kappa of each of many cross tables, which are given cell by cell.

    The standard error is that of Fleiss, Cohen and Everitt (1969).

    Args:
        table, first, second: (cells,) Each cell's table, and the two raters' classes.
        count: (cells,) How many items it holds.
        n_tables: How many tables there are.
        distances: (classes, classes) The disagreement between each two classes.
    """
    sizes = np.bincount(table, count, n_tables).round()
    share = count / sizes.clip(min=1)[table]

    def distances_from(classes: np.ndarray) -> np.ndarray:
        """Return the (tables, classes) expected distance from one rater's vote to each class."""
        margins = sparse.coo_array((share, (table, classes)), (n_tables, len(distances)))
        return margins.tocsr() @ distances

    observed_in_cell = distances[first, second]
    chance_in_cell = (
        distances_from(second)[table, first] + distances_from(first)[table, second]
    ) / 2
    observed = np.bincount(table, share * observed_in_cell, n_tables)
    chance = np.bincount(table, share * chance_in_cell, n_tables)
    is_defined = chance > NO_DISAGREEMENT
    chance = np.where(is_defined, chance, 1)
    ratio = observed / chance

    influence = (
        observed_in_cell - observed[table] - 2 * ratio[table] * (chance_in_cell - chance[table])
    )
    n_items = sizes.clip(min=2)
    errors = np.sqrt(np.bincount(table, share * influence**2, n_tables) / (n_items - 1)) / chance
    lows, highs = coefficient_interval(1 - ratio, errors, chance, n_items)

    kappas = []
    for index, size in enumerate(sizes.tolist()):
        if not is_defined[index]:
            kappas.append(Coefficient(None, reason=_ONE_ANSWER if size else NO_SHARED_ITEM))
        elif size < 2:
            kappas.append(Coefficient(float(1 - ratio[index])))
        else:
            kappas.append(
                Coefficient(float(1 - ratio[index]), float(lows[index]), float(highs[index]))
            )
    return kappas


def shared_votes(
    votes: RaterVotes, pairs: Pairs
) -> Iterator[tuple[sparse.csr_array, sparse.csr_array, np.ndarray]]:
    """Yield each pair's two (items, classes) votes on their shared items, and the items' counts."""
    rows = [np.flatnonzero(votes.rater == rater) for rater in pairs.raters]
    for first, second in zip(pairs.first, pairs.second, strict=True):
        items, of_first, of_second = np.intersect1d(
            votes.item[rows[first]],
            votes.item[rows[second]],
            assume_unique=True,
            return_indices=True,
        )
        yield (
            votes.shares[rows[first][of_first]],
            votes.shares[rows[second][of_second]],
            votes.counts[items].astype(float),
        )


def kappa_of_votes(
    first: sparse.csr_array, second: sparse.csr_array, counts: np.ndarray, distance: Distance
) -> Coefficient:
    """Return two raters' kappa from their (items, classes) votes. This suits any distance."""
    n_items = counts.sum()
    if not n_items:
        return Coefficient(None, reason=NO_SHARED_ITEM)
    ones = np.ones(len(counts))
    distances = distance.between(first, ones, second, ones)
    observed = counts @ distances / n_items
    to_random = distance.to_random(first, ones, counts @ second / n_items)
    to_random += distance.to_random(second, ones, counts @ first / n_items)
    chance = counts @ to_random / (2 * n_items)
    if chance <= NO_DISAGREEMENT:
        return Coefficient(None, reason=_ONE_ANSWER)
    return corrected_for_chance(
        Term(observed, (distances - observed) / n_items),
        Term(chance, (to_random - 2 * chance) / n_items),
        counts,
    )
