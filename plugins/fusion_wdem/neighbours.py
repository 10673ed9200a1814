"""Distances from points to their nearest reference points."""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

import fusion

# In more dimensions than this a tree visits every point, and is far slower than a matrix product.
_MOST_DIMENSIONS_FOR_TREE = 16
# Points are handled in blocks of at most this many, by the tree and by the matrix product.
_TREE_BLOCK = 2000
_PRODUCT_BLOCK = 200


def nearest_distances(tree: KDTree, points: np.ndarray, count: int) -> np.ndarray:
    """Return the (points, count) distances to each point's nearest references, in rising order.

    The references are the tree's points. If it has fewer than `count`, the rest are infinite.
    """
    n_references, dimensions = tree.data.shape
    if dimensions > _MOST_DIMENSIONS_FOR_TREE and count < n_references:
        return _distances_by_products(tree.data, points, count)
    # The context only provides threads, so its seed plays no part.
    context = fusion.Context(0)
    results = context.in_threads(partial(tree.query, k=count), _blocks(points, _TREE_BLOCK))
    return np.vstack([distances for distances, _indices in results])


def _distances_by_products(references: np.ndarray, points: np.ndarray, count: int) -> np.ndarray:
    """Return the same as `nearest_distances`, by comparing every point with every reference."""
    squared_norms = (references**2).sum(axis=1)

    def nearest_in(block: np.ndarray) -> np.ndarray:
        # These are the squared distances less each point's own squared norm, so they rank alike.
        ranking = squared_norms - 2 * block @ references.T
        nearest = np.argpartition(ranking, count - 1)[:, :count]
        # The distances themselves are computed directly, so that a duplicate's is exactly 0.
        return np.sort(np.linalg.norm(references[nearest] - block[:, None], axis=2))

    return np.vstack([nearest_in(block) for block in _blocks(points, _PRODUCT_BLOCK)])


def _blocks(points: np.ndarray, largest: int) -> list[np.ndarray]:
    """Split points into near-equal blocks that have at most `largest` each."""
    return np.array_split(points, len(points) // largest + 1)
