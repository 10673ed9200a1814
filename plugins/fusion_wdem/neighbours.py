"""Distances to the nearest reference points."""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

import fusion

_MOST_FOR_A_TREE = 16  # dimensions; in more, it visits every point, and far slower than BLAS
_TREE_BLOCK, _PRODUCT_BLOCK = 2000, 200  # points


def nearest_gaps(tree: KDTree, points: np.ndarray, count: int) -> np.ndarray:
    """(points, count) Rising, and infinite where the tree has too few."""
    if tree.m > _MOST_FOR_A_TREE and count < tree.n:
        search = partial(_by_products, tree.data, (tree.data**2).sum(axis=1), count)
        return np.vstack([*map(search, _blocks(points, _PRODUCT_BLOCK))])
    found = fusion.Context(0).in_threads(partial(tree.query, k=count), _blocks(points, _TREE_BLOCK))
    return np.vstack([gaps for gaps, _ in found])


def _blocks(points: np.ndarray, size: int) -> list[np.ndarray]:
    return np.array_split(points, len(points) // size + 1)


def _by_products(
    references: np.ndarray, norms: np.ndarray, count: int, points: np.ndarray
) -> np.ndarray:
    """Products choose the neighbours. Distances are then exact, so that a duplicate's is 0."""
    near = np.argpartition(norms - 2 * points @ references.T, count - 1)[:, :count]
    return np.sort(np.linalg.norm(references[near] - points[:, None], axis=2))
