"""Choose which pairs of raters get figures of their own."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fusion.core.text import counted

# With up to this many raters, every pair is listed.
_FEW_RATERS = 30
# With more, a pair is listed only if it shares at least this many items. That least number is
# raised, if need be, until there are no more pairs than the second.
_FEWEST_SHARED_ITEMS = 10
_MOST_PAIRS = 5000
# Only the raters with the most ratings are paired, so that the cost has a limit.
_MOST_RATERS = 500

NO_SHARED_ITEM = "the two raters have no item in common"


@dataclass(frozen=True, eq=False)
class Pairs:
    """The pairs of raters that are listed.

    Attributes:
        raters: (candidates,) The indices of the raters who may be in a pair, in order.
        first, second: (pairs,) Each pair's two places in `raters`. The first is the lower.
        shared: (pairs,) How many items each pair has in common.
        remark: A sentence on which pairs are left out, if any are.
    """

    raters: np.ndarray
    first: np.ndarray
    second: np.ndarray
    shared: np.ndarray
    remark: str | None

    def names(self, all_raters: tuple[str, ...]) -> list[tuple[str, str]]:
        """Return the names of each pair's two raters."""
        indices = zip(self.raters[self.first], self.raters[self.second], strict=True)
        return [(all_raters[first], all_raters[second]) for first, second in indices]


def listed_pairs(
    item: np.ndarray,
    rater: np.ndarray,
    counts: np.ndarray,
    n_raters: int,
    fewest: int = _FEWEST_SHARED_ITEMS,
    noun: str = "item",
) -> Pairs:
    """Choose the pairs.

    Args:
        item, rater: Who rated what, with each item and rater together only once.
        counts: (items,) How many times each item occurs.
        n_raters: The number of raters.
        fewest: How many items a pair must share, if there are many raters.
        noun: What an item is called.
    """
    workloads = np.bincount(rater, counts[item], n_raters)
    raters = np.sort(np.argsort(-workloads, kind="stable")[:_MOST_RATERS])
    rated = sparse.coo_array((np.ones(len(item)), (item, rater)), (len(counts), n_raters))
    rated = rated.tocsr()[:, raters]
    shared_matrix = (rated.T @ (rated * counts[:, None]).tocsr()).toarray()
    first, second = np.triu_indices(len(raters), k=1)
    shared = shared_matrix[first, second]
    if n_raters <= _FEW_RATERS:
        return Pairs(raters, first, second, shared, remark=None)

    if np.count_nonzero(shared >= fewest) > _MOST_PAIRS:
        fewest = int(np.sort(shared)[-_MOST_PAIRS])
    # Of pairs that share equally many items, the earlier ones come first.
    kept = np.sort(np.argsort(-shared, kind="stable")[:_MOST_PAIRS])
    kept = kept[shared[kept] >= fewest]
    all_pairs = n_raters * (n_raters - 1) // 2
    remark = None
    if len(kept) < all_pairs:
        among = f", among the {len(raters)} busiest raters" if len(raters) < n_raters else ""
        remark = (
            f"Of the {all_pairs:,} pairs of raters, only {len(kept):,} that share at least "
            f"{counted(fewest, noun)} are listed{among}. The overall figures use every rater."
        )
    return Pairs(raters, first[kept], second[kept], shared[kept], remark)


def is_listed_alone(n_repeated_items: float, n_raters: int) -> bool:
    """Tell whether a rater repeated enough items for the figures of their repeats to be listed."""
    return n_raters <= _FEW_RATERS or n_repeated_items >= _FEWEST_SHARED_ITEMS
