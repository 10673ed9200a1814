"""Changing the number of components: merging, dropping and splitting, many at a time.

Besides where clicks fall, there is who made them. Unless raters repeat themselves, two places
that the same raters both click are two objects, and two that they never both click are one.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from fusion_clicks.scene import Components, Fit, Scene

# Set by hand on the public and simulated sets. docs/constants.md has what each is worth.
# In clicks: how strongly a covariance is held to its image's pooled variance.
POOLING = 8.0
# A component must gain this many times its penalty, since the best of many chance clumps is tested.
_PENALTY_FACTOR = 1.2
# A component is split if raters click it twice this many standard deviations more than is usual.
_SPLIT_Z_SCORE = 2.0


def shrunk_covariances(squares: np.ndarray, clicks: np.ndarray, pooled: np.ndarray) -> np.ndarray:
    prior = POOLING * pooled[:, None, None] * np.eye(squares.shape[1])
    return (squares + prior) / (clicks + POOLING)[:, None, None]


def simplified(scene: Scene, fit: Fit) -> Components | None:
    """Merge or drop the components that gain less than their penalty. None if all of them do."""
    parts = fit.components
    size = len(parts.image)
    # What the likelihood loses if a component's clicks are left to the rest of the mixture.
    rest = (1 - fit.responsibilities).clip(min=fit.stray)
    loss = np.bincount(fit.nearby.ravel(), -np.log(rest).ravel(), size + 1)[:size] - parts.clicks
    # The mixture does not know that it is no accident when most of a few raters agree.
    agreed = parts.clicks > 0.6 * np.bincount(scene.look_image)[parts.image]
    weak = loss < np.where(agreed, _PENALTY_FACTOR / 2, _PENALTY_FACTOR) * _complexity_penalty(
        scene, fit, parts.image, parts.clicks
    )

    a, b, merged = _merges(scene, fit)
    # What an earlier run settled on is not undone after the few steps of an update.
    weak = (weak & (parts.identity < 0)) | (parts.clicks < 1.25)
    open_pairs = (parts.identity[a] < 0) | (parts.identity[b] < 0)
    a, b, merged = a[open_pairs], b[open_pairs], merged.take(open_pairs)
    if not (len(a) or weak.any()):
        return None
    kept = ~weak
    kept[a] = kept[b] = False
    return Components.join(parts.take(kept), merged)


def _complexity_penalty(
    scene: Scene, fit: Fit, image: np.ndarray, clicks: np.ndarray
) -> np.ndarray:
    """The log-likelihood that a component must add: the cost of stating its parameters."""
    parts, dimensions = fit.components, scene.z.shape[1]
    clicks = clicks.clip(min=1)
    number = np.bincount(parts.image)[image]
    uncertainty = (2 * np.pi * fit.pooled[image] / clicks) ** (dimensions / 2)
    place = np.log1p(scene.volume[image] / number / uncertainty)
    shape = dimensions * (dimensions + 1) / 4 * np.log1p(clicks / POOLING)
    share = np.log1p(np.bincount(parts.image, parts.clicks)[image] / number / np.sqrt(clicks))
    return place + shape + share


def _log_posterior_term(squares: np.ndarray, clicks: np.ndarray, pooled: np.ndarray) -> np.ndarray:
    """A component's part in the expected log-posterior, less what merging leaves the same."""
    relative = shrunk_covariances(squares, clicks, pooled) / pooled[:, None, None]
    return xlogy(clicks, clicks) - (clicks + POOLING) / 2 * np.linalg.slogdet(relative)[1]


def _merges(scene: Scene, fit: Fit) -> tuple[np.ndarray, np.ndarray, Components]:
    """Pairs that are better as one and are each other's best choice, and what they become."""
    parts = fit.components
    a, b, overlap = _neighbours(fit)
    image, pooled = parts.image[a], fit.pooled[parts.image[a]]
    clicks, weight = parts.clicks[a] + parts.clicks[b], fit.weight[a] + fit.weight[b]
    gap = parts.mean[b] - parts.mean[a]
    between = (
        (fit.weight[a] * fit.weight[b] / weight)[:, None, None] * gap[:, :, None] * gap[:, None]
    )
    squares = fit.squares[a] + fit.squares[b] + between
    alone = _log_posterior_term(fit.squares, parts.clicks, fit.pooled[parts.image])
    gain = _log_posterior_term(squares, clicks, pooled) - alone[a] - alone[b] - overlap
    gain += _complexity_penalty(scene, fit, image, np.minimum(parts.clicks[a], parts.clicks[b]))

    made = _who_clicked(scene, fit)
    both = made[a].multiply(made[b]).sum(axis=1)
    expected = parts.clicks[a] * parts.clicks[b] * scene.same_rater_chance[image]
    gain += both * np.log(scene.repeat_rate[image]) + expected * (1 - scene.repeat_rate[image])

    rank = np.argsort(np.argsort(gain.round(6), kind="stable"))
    best = np.full(len(parts.image), -1)
    np.maximum.at(best, a, rank)
    np.maximum.at(best, b, rank)
    chosen = (gain > 0) & (rank == best[a]) & (rank == best[b])
    # The larger of two passes on its identity, if it has one.
    first, second = np.where(parts.clicks[a] >= parts.clicks[b], [a, b], [b, a])
    identity = np.where(parts.identity[first] >= 0, parts.identity[first], parts.identity[second])
    mean = parts.mean[a] + gap * (fit.weight[b] / weight)[:, None]
    merged = Components(image, mean, shrunk_covariances(squares, clicks, pooled), clicks, identity)
    return a[chosen], b[chosen], merged.take(chosen)


def _neighbours(fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of components that are some click's nearest two, and the entropy between them."""
    size = len(fit.components.image)
    shared = fit.nearby[1] < size
    ends, shares = fit.nearby[:2, shared], fit.responsibilities[:2, shared]
    pairs, pair = np.unique(ends.min(axis=0) * size + ends.max(axis=0), return_inverse=True)
    entropy = xlogy(shares.sum(axis=0), shares.sum(axis=0)) - xlogy(shares, shares).sum(axis=0)
    return pairs // max(size, 1), pairs % max(size, 1), np.bincount(pair, entropy, len(pairs))


def _who_clicked(scene: Scene, fit: Fit) -> sparse.csr_array:
    """(components, looks) How many clicks each rater has in each component."""
    assigned = fit.assignment >= 0
    places = fit.assignment[assigned], scene.look[assigned]
    shape = len(fit.components.image), len(scene.look_image)
    return sparse.csr_array((np.ones(assigned.sum()), places), shape)


def split(scene: Scene, fit: Fit) -> Components | None:
    """Halve the components that raters click twice more often than they do others."""
    parts = fit.components
    made = _who_clicked(scene, fit)
    twice = made.power(2).sum(axis=1) / 2 - made.sum(axis=1) / 2
    usual = (scene.repeat_rate * scene.same_rater_chance)[parts.image] * parts.clicks**2 / 2
    chosen = (twice >= 2) & (twice > usual + _SPLIT_Z_SCORE * np.sqrt(usual))
    if not chosen.any():
        return None
    whole = parts.take(chosen)
    variances, axes = np.linalg.eigh(whole.covariance)
    step = 0.8 * np.sqrt(variances[:, -1:]) * axes[:, :, -1]
    half = replace(
        whole,
        clicks=whole.clicks / 2,
        covariance=whole.covariance - step[:, :, None] * step[:, None],
    )
    new = replace(half, mean=whole.mean - step, identity=np.full(len(step), -1))
    return Components.join(parts.take(~chosen), replace(half, mean=whole.mean + step), new)
