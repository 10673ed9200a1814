"""Small simulated scenes whose right answer is obvious."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter


def blob(rng, shape, radius, wobble=1.0):
    """A ball in the middle, with a rough edge."""
    places = np.indices(shape) - np.reshape(shape, (-1, *[1] * len(shape))) / 2
    noise = gaussian_filter(rng.normal(size=shape), 3)
    return np.sqrt((places**2).sum(axis=0)) + wobble * noise / noise.std() <= radius


def thread(rng, shape, length=30):
    """A wandering line one voxel wide."""
    heading = rng.normal(size=len(shape)) + rng.normal(0, 0.15, (length, len(shape))).cumsum(axis=0)
    steps = heading / np.linalg.norm(heading, axis=1, keepdims=True)
    path = (rng.uniform(0, shape) + steps.cumsum(axis=0)).clip(0, np.array(shape) - 1)
    mask = np.zeros(shape, bool)
    mask[tuple(path.astype(int).T)] = True
    return mask


def speck(rng, shape):
    mask, width = np.zeros(shape, bool), rng.integers(1, 3)
    mask[tuple(slice(at, at + width) for at in rng.integers(np.array(shape) - 1))] = True
    return mask


def drawings(seed, raters, labels=1):
    """(raters, ...) An organ, and threads and specks that any number of the raters drew."""
    rng = np.random.default_rng(seed)
    shape = (36, 32, 28) if seed % 2 else (80, 72)
    images = np.array([blob(rng, shape, 9) for _ in range(raters)], np.uint8)
    for draw in rng.choice([thread, speck], 16):
        mask, label = draw(rng, shape), rng.integers(labels) + 1
        for rater in rng.permutation(raters)[: rng.integers(raters) + 1]:
            images[rater][mask] = label
    return images


def crowd(seed, per_item, raters=12, classes=4, items=150):
    """Ratings with rare classes, by raters who range from careful to guessing."""
    rng = np.random.default_rng(seed)
    shares = 1 / np.arange(1, classes + 1) ** 2
    accuracy = rng.uniform(0.4, 0.98, raters)
    rows = [
        (item, rater, truth if rng.random() < accuracy[rater] else rng.integers(classes))
        for item, truth in enumerate(rng.choice(classes, items, p=shares / shares.sum()))
        for rater in rng.permutation(raters)[: rng.integers(per_item[0], per_item[1] + 1)]
    ]
    return pd.DataFrame(rows, columns=["item", "rater", "label"])
