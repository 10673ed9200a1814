"""Each centre gives its atlases' weights to their matched labels, all over its patch."""

import numpy as np

from fusion_atlas.compiling import Kernel

# Atlases that agree would queue to add to one sum, so they take turns among this many.
_TURNS = 4


@Kernel
def vote_block(
    labels: np.ndarray,
    classes: int,
    atlases: np.ndarray,
    voxels: np.ndarray,
    centre_at: np.ndarray,
    steps: np.ndarray,
    shifts: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The voxels' shares of votes that are not zero, their classes, and how many each voxel has.

    Args:
        labels: (atlases, flattened image) A class, or `classes` for no label.
        voxels: Positions in the flattened image.
        centre_at: (flattened image,) Each centre's row in `shifts` and `weights`; -1 elsewhere.
        steps: From a centre to each voxel of its patch.
    """
    most = len(voxels) * min(classes, len(steps) * len(atlases))
    shares, chosen = np.empty(most, np.float32), np.empty(most, np.int32)
    counts, filled = np.empty(len(voxels), np.int32), 0
    near, sums = np.empty(len(steps), np.uintp), np.zeros((classes + 1, _TURNS), np.float32)
    for n in range(len(voxels)):
        voxel, centres = voxels[n], 0
        for step in steps:
            near[centres] = centre = centre_at[np.uintp(voxel + step)]
            centres += centre >= 0
        for i in range(len(atlases)):
            # Too little to count, unless no matched patch has a label here.
            sums[labels[atlases[i], voxel], 0] += 1e-20
        for centre in near[:centres]:
            for i in range(len(atlases)):
                label = labels[np.uintp(atlases[i]), np.uintp(voxel + shifts[centre, i])]
                sums[label, np.uintp(i) % np.uintp(_TURNS)] += weights[centre, i]
        first, total = filled, np.float64(0)
        for label in range(classes):
            votes = np.float32(0)
            for turn in range(_TURNS):
                votes += sums[label, turn]
                sums[label, turn] = 0
            if votes > 0:
                shares[filled], chosen[filled] = votes, label
                filled, total = filled + 1, total + votes
        for k in range(first, filled):
            shares[k] /= total
        counts[n] = filled - first
    return shares[:filled].copy(), chosen[:filled].copy(), counts
