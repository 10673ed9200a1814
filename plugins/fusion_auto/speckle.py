"""Telling raters who scatter errors at random from those who draw small or thin things.

A stray is a rater's label that the vote has neither at that voxel nor beside it, and that most of
the rater's own labels beside it lack. So a shifted edge or a solid lump makes few strays. Random
errors are as frequent next to a stray as three voxels away, while a thread's strays touch.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

import fusion

# The disputed voxels, and each rater's strays among them, that are looked at. These numbers measure
# a rate of 2% to about a tenth of itself.
_SAMPLED_VOXELS, _SAMPLED_STRAYS = 5000, 200
_FAR = 3
# Errors are scattered if they are at most this much more frequent next to a stray than far from
# it. Random errors give about 1, and a lone thread 3 in a plane or 8 in a volume.
_CLUMPING = 1.6
# Where strays are rare, a few neighbours by luck must not count as clumping.
_CLUMPING_SLACK = 0.01
# A careless rater errs at random on at least this share of voxels. Below it, two raters err alike
# on fewer than one voxel in 2,500, so a majority needs no help.
_CARELESS_RATE = 0.02
# Fewer strays than the first could be specks that are meant, whatever the image's size. The second
# many spoil a rater's volume even where they are too rare to sway a majority.
_FEWEST_STRAYS, _MANY_STRAYS = 25, 100
# Strays are under 9% of the errors of registered atlases and of rough outlines, and from 10% to 90%
# of those of raters who err at random.
_STRAY_SHARE = 0.1
# Cohen's kappa between the voxels on either side of a disputed one: labels form no patches below
# the first, and clear ones from the second.
_PATCHY = (0.03, 0.15)

_NO_LABEL = -1


@dataclass(frozen=True, eq=False)
class Speckle:
    """Attributes:
    careless: (raters,) Whose random errors are frequent enough to make false majorities.
    is_present: Whether any rater has many random errors.
    patchiness: From 0 to 1, how much a voxel's neighbours say about its label among that noise.
    """

    careless: np.ndarray
    is_present: bool = False
    patchiness: float = 1.0


def find_speckle(maps: fusion.LabelMaps, ratings: fusion.Ratings, voted: np.ndarray) -> Speckle:
    """`voted` is each item's class by the vote."""
    box = _disputed_box(maps, ratings)
    axes = np.flatnonzero(np.array(box.shape) > 1)
    careless = np.zeros(len(ratings.raters), bool)
    if not len(axes):
        return Speckle(careless)
    # One item past the last stands for every voxel that nobody labelled, or that is out of the box.
    margins = [(_FAR + 1,) * 2 if axis in axes else (0, 0) for axis in range(3)]
    padded = np.ascontiguousarray(np.pad(box, margins, constant_values=ratings.n_items))
    items, steps = padded.ravel(), np.array(padded.strides)[axes] // padded.itemsize
    disputed = np.flatnonzero(np.append(ratings.disputed, False)[items])
    sample, voted = _some(disputed, _SAMPLED_VOXELS), np.append(voted, _NO_LABEL)
    said = np.full((len(careless), ratings.n_items + 1), _NO_LABEL, np.int32)
    said[ratings.rater, ratings.per_rating(np.arange(ratings.n_items))] = ratings.label

    def is_stray(own: np.ndarray, voxels: np.ndarray) -> np.ndarray:
        label = own[items[voxels]]
        stray = (label != _NO_LABEL) & (label != voted[items[voxels]])
        beside = items[voxels[stray][:, None] + np.append(steps, -steps)]
        label = label[stray][:, None]
        is_alone = 2 * (own[beside] == label).sum(axis=1) < (own[beside] != _NO_LABEL).sum(axis=1)
        stray[stray] = is_alone & (voted[beside] != label).all(axis=1)
        return stray

    def rate(own: np.ndarray, voxels: np.ndarray) -> float:
        return is_stray(own, voxels).sum() / max((own[items[voxels]] != _NO_LABEL).sum(), 1)

    is_present, shells = False, [_shell(steps, radius) for radius in (1, _FAR)]
    for rater, own in enumerate(said):
        strays = sample[is_stray(own, sample)]
        labels = own[items[sample]]
        errors = np.count_nonzero((labels != _NO_LABEL) & (labels != voted[items[sample]]))
        if len(strays) < max(_FEWEST_STRAYS, _STRAY_SHARE * errors):
            continue
        near, far = (rate(own, _some(strays, _SAMPLED_STRAYS)[:, None] + s) for s in shells)
        if near <= _CLUMPING * far + _CLUMPING_SLACK:
            careless[rater] = far >= _CARELESS_RATE
            is_present |= len(strays) / len(sample) * len(disputed) >= _MANY_STRAYS
    if not (is_present or careless.any()):
        return Speckle(careless)
    sides = (voted[items[sample[:, None] + way]].ravel() for way in (steps, -steps))
    return Speckle(careless, True, float(np.interp(_kappa(*sides), _PATCHY, [0, 1])))


def _disputed_box(maps: fusion.LabelMaps, ratings: fusion.Ratings) -> np.ndarray:
    """Each voxel's item, cut to the disputed voxels and turned to the world's axes.

    So neither padding nor the order in which a file stores its axes changes what is sampled.
    """
    from nibabel import orientations

    shape = maps.grid.shape3
    disputed = maps.paint(ratings.disputed).reshape(shape)
    spans = [np.flatnonzero(disputed.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    window: Any = tuple(slice(span[0], span[-1] + 1) for span in spans)
    items = maps.paint(np.arange(ratings.n_items, dtype=np.int32), ratings.n_items).reshape(shape)
    return orientations.apply_orientation(
        items[window], orientations.io_orientation(maps.grid.to_world)
    )


def _some(values: np.ndarray, most: int) -> np.ndarray:
    """At most so many, spread evenly."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]


def _shell(steps: np.ndarray, radius: int) -> np.ndarray:
    """The offsets, in a flattened image, to the surface of a cube round a voxel."""
    cube = np.indices((2 * radius + 1,) * len(steps)).reshape(len(steps), -1) - radius
    return steps @ cube[:, np.abs(cube).max(axis=0) == radius]


def _kappa(one: np.ndarray, other: np.ndarray) -> float:
    both = (one != _NO_LABEL) & (other != _NO_LABEL)
    if not both.any():
        return 0.0
    shares = np.bincount(np.append(one[both], other[both])) / (2 * both.sum())
    chance = shares @ shares
    observed = np.mean(one[both] == other[both])
    return 1.0 if chance == 1 else float((observed - chance) / (1 - chance))
