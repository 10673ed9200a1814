"""The weighted vote: at each centre, each atlas votes with the labels of its whole matched patch.

A voxel therefore collects votes from every centre whose patch covers it.
"""

import numpy as np

from fusion_atlas.compiling import Kernel

# Each class has this many running sums, and the atlases take turns among them. With only one,
# every addition for atlases that agree would have to wait for the one before it.
_SUMS_PER_CLASS = 4
# Each atlas also votes for its own label at the voxel with this weight. That is too little to
# count, unless no matched patch has a label there.
_FALLBACK_WEIGHT = 1e-20


@Kernel
def vote_block(
    labels: np.ndarray,
    n_classes: int,
    atlases: np.ndarray,
    voxels: np.ndarray,
    centre_at: np.ndarray,
    patch_offsets: np.ndarray,
    shifts: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each class's share of the votes at some voxels, as the parts of a sparse matrix.

    Args:
        labels: (all atlases, flattened image) A class, or `n_classes` for no label.
        n_classes: The number of classes.
        atlases: (atlases,) The rows of `labels` that vote.
        voxels: (voxels,) Positions in the flattened image.
        centre_at: (flattened image,) Each centre's row in `shifts` and `weights`; -1 elsewhere.
        patch_offsets: (voxels of a patch,) The offset from a centre to each voxel of its patch.
        shifts: (centres, atlases) The offset from each centre to each atlas's matched patch.
        weights: (centres, atlases) The weight of that patch.

    Returns:
        (entries,) The shares that are not zero, voxel after voxel.
        (entries,) The class of each share.
        (voxels,) The number of entries that each voxel has.
    """
    most_entries = len(voxels) * min(n_classes, len(patch_offsets) * len(atlases))
    shares = np.empty(most_entries, np.float32)
    classes = np.empty(most_entries, np.int32)
    entry_counts = np.empty(len(voxels), np.int32)
    n_entries = 0
    nearby_centres = np.empty(len(patch_offsets), np.uintp)
    # The extra last row takes the votes for no label, and is never read.
    sums = np.zeros((n_classes + 1, _SUMS_PER_CLASS), np.float32)

    for n in range(len(voxels)):
        voxel = voxels[n]

        # List the centres whose patches cover this voxel. To avoid a branch, every candidate is
        # written, and the next one overwrites it if it was no centre. Unsigned indices spare
        # numba's checks for negative ones.
        n_nearby = 0
        for offset in patch_offsets:
            candidate = centre_at[np.uintp(voxel + offset)]
            nearby_centres[n_nearby] = candidate
            n_nearby += candidate >= 0

        # Add up the votes.
        for i in range(len(atlases)):
            sums[labels[atlases[i], voxel], 0] += _FALLBACK_WEIGHT
        for centre in nearby_centres[:n_nearby]:
            for i in range(len(atlases)):
                label = labels[np.uintp(atlases[i]), np.uintp(voxel + shifts[centre, i])]
                sums[label, np.uintp(i) % np.uintp(_SUMS_PER_CLASS)] += weights[centre, i]

        # Give each class that has votes an entry, and clear the sums for the next voxel.
        first_entry = n_entries
        total_votes = np.float64(0)
        for label in range(n_classes):
            votes = np.float32(0)
            for turn in range(_SUMS_PER_CLASS):
                votes += sums[label, turn]
                sums[label, turn] = 0
            if votes > 0:
                shares[n_entries] = votes
                classes[n_entries] = label
                n_entries += 1
                total_votes += votes
        for entry in range(first_entry, n_entries):
            shares[entry] /= total_votes
        entry_counts[n] = n_entries - first_entry

    return shares[:n_entries].copy(), classes[:n_entries].copy(), entry_counts
