"""The atlases laid out for the kernels: cropped to the disputed voxels, with a margin round them.

Axes here are in the order z, y, x, so that rows run as they do in image files. That is the reverse
of the order in `fusion.Grid`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import fusion
from fusion_atlas.lanes import WIDTH
from fusion_atlas.options import JointOptions, relative_spacing
from fusion_atlas.region import Region

# The features for corrective learning look this many voxels round, so no margin is narrower.
NEIGHBOURHOOD_RADIUS = 3
# Intensities are clipped at this many standard deviations. Next to a brighter voxel, single
# precision would lose the rest of the patch.
_LARGEST_INTENSITY = 1e3
# A scan's quantiles are estimated from at most this many slices, and as many rows of each.
_SAMPLED_LINES = 32


@dataclass(frozen=True, eq=False)
class Stack:
    """The scans and labels of all atlases and the target's scan, cropped to one box.

    Attributes:
        raters: The atlases' names.
        scans: (atlases + 1, channels, z, y, x) The target is last. Each channel is standardised,
            and repeats its edge where the box reaches beyond the image.
        labels: (atlases, flattened image) Each voxel's class, or `n_classes` for no label.
        n_classes: The number of classes.
        bounds: (2, 3) The whole image's first voxel, and the one after its last, in the stack's
            coordinates. They may lie outside the stack.
        patch_radii: (3,) The size of a patch.
        search_radii: (3,) The longest shift of a patch along each axis.
        relative_spacing: (3,) The spacing along each axis, as a multiple of the finest.
        disputed: The voxels to be fused.
    """

    raters: tuple[str, ...]
    scans: np.ndarray
    labels: np.ndarray
    n_classes: int
    bounds: np.ndarray
    patch_radii: np.ndarray
    search_radii: np.ndarray
    relative_spacing: np.ndarray
    disputed: Region

    @classmethod
    def from_atlases(
        cls,
        atlases: fusion.Atlases,
        voxels: np.ndarray,
        options: JointOptions,
        context: fusion.Context,
    ) -> Stack:
        """Lay the atlases out round `voxels`, which are indices into the flattened whole image."""
        grid = atlases.grid
        patch_radii, search_radii = (radii[::-1].copy() for radii in options.radii(grid))
        image_shape = np.array(grid.shape3[::-1])
        coordinates = np.column_stack(np.unravel_index(voxels, grid.shape3)[::-1])

        margin = np.maximum(patch_radii + search_radii, NEIGHBOURHOOD_RADIUS)
        margin[image_shape == 1] = 0
        start = coordinates.min(axis=0) - margin
        stop = coordinates.max(axis=0) + margin + 1
        # The kernels read whole vectors, which may run past the last voxel that a row needs.
        stop[2] += WIDTH

        scans, labels = _cut_out_box(atlases, start, stop, context)
        return cls(
            raters=atlases.raters,
            scans=scans,
            labels=labels.reshape(len(labels), -1),
            n_classes=len(atlases.ratings.classes),
            bounds=np.array([-start, image_shape - start]),
            patch_radii=patch_radii,
            search_radii=search_radii,
            relative_spacing=relative_spacing(grid)[::-1],
            disputed=Region.from_coordinates(coordinates - start, scans.shape[2:]),
        )

    @property
    def atlases(self) -> np.ndarray:
        """The indices of all the atlases among the scans."""
        return np.arange(len(self.raters))

    @property
    def target(self) -> int:
        """The index of the target among the scans."""
        return len(self.raters)

    @property
    def image_shape(self) -> np.ndarray:
        """The shape of the whole image, before it was cropped."""
        return self.bounds[1] - self.bounds[0]

    def flat_offsets(self, offsets: np.ndarray) -> np.ndarray:
        """Convert (offsets, 3) steps along z, y and x to offsets in a flattened image."""
        height, width = self.scans.shape[-2:]
        return offsets @ [height * width, width, 1]

    def image_positions(self, region: Region) -> np.ndarray:
        """Return a region's voxels as indices into the flattened whole image, for `refine`."""
        z, y, x = (region.coordinates - self.bounds[0]).T
        return np.ravel_multi_index((x, y, z), tuple(self.image_shape[::-1]))

    def mean_weights(self, weights: np.ndarray) -> dict[str, float]:
        """Return the mean of (centres, atlases) weights for each atlas, by its name."""
        means = weights.mean(axis=0, dtype=float).tolist()
        return dict(zip(self.raters, means, strict=True))


def box_offsets(radii: np.ndarray) -> np.ndarray:
    """Return the (offsets, 3) steps from the centre of a box with these radii to all its voxels."""
    from_corner = np.indices(tuple(2 * radii + 1)).reshape(3, -1).T
    return from_corner - radii


def _cut_out_box(
    atlases: fusion.Atlases, start: np.ndarray, stop: np.ndarray, context: fusion.Context
) -> tuple[np.ndarray, np.ndarray]:
    """Return the scans and the labels in a box, which may reach beyond the image.

    Returns:
        (atlases + 1, channels, z, y, x) The standardised scans, with the target last.
        (atlases, z, y, x) The classes.
    """
    shape_xyz = atlases.grid.shape3
    crop_start = np.maximum(start, 0)
    crop_stop = np.minimum(stop, shape_xyz[::-1])
    crop = tuple(slice(low, high) for low, high in zip(crop_start, crop_stop, strict=True))
    padding = np.column_stack([crop_start - start, stop - crop_stop])

    n_atlases = len(atlases.raters)
    n_channels = atlases.target.shape[-1]
    label_values = np.array(atlases.ratings.classes)
    box_shape = tuple(stop - start)
    scans = np.empty((n_atlases + 1, n_channels, *box_shape), np.float32)
    labels = np.empty((n_atlases, *box_shape), np.uint16)

    def copy_scan(index: int, scan: np.ndarray) -> None:
        for channel, image in enumerate(scan.reshape(*shape_xyz, -1).T):
            scans[index, channel] = np.pad(_standardise(image[crop]), padding, "edge")

    def copy_labels(index: int, label_image: np.ndarray) -> None:
        classes = _class_indices(label_image.reshape(shape_xyz).T[crop], label_values)
        labels[index] = np.pad(classes, padding, constant_values=len(label_values))

    def copy_images(index: int) -> None:
        if index < n_atlases:
            rater = atlases.raters[index]
            copy_scan(index, atlases.scan(rater))
            copy_labels(index, atlases.rater_image(rater))
        else:
            copy_scan(index, atlases.target)

    list(context.in_threads(copy_images, range(len(scans)), "Preparing scans"))
    return scans, labels


def _standardise(image: np.ndarray) -> np.ndarray:
    """Return one channel of a scan with a median near 0 and a standard deviation near 1.

    The scale comes from quantiles, so that a few very bright voxels do not make the rest look flat.
    """
    z_step = 1 + image.shape[0] // _SAMPLED_LINES
    y_step = 1 + image.shape[1] // _SAMPLED_LINES
    sample = image[::z_step, ::y_step].ravel()
    if np.ptp(sample):
        # Empty space is left out, since a registered or skull-stripped scan may be mostly that.
        sample = np.sort(sample[sample > sample.min()])
    low, median, high = sample[np.array([5, 50, 95]) * len(sample) // 100]
    # In a Gaussian, the 5th and 95th percentiles are about three standard deviations apart.
    deviation = (high - low) / 3
    if deviation == 0:
        deviation = np.ptp(image) or 1
    with np.errstate(over="ignore"):
        standardised = (image - median) / np.float32(deviation)
    return standardised.clip(-_LARGEST_INTENSITY, _LARGEST_INTENSITY)


def _class_indices(image: np.ndarray, label_values: np.ndarray) -> np.ndarray:
    """Return each voxel's index in the sorted `label_values`, or their number if it is absent."""
    if image.dtype in (np.uint8, np.uint16):
        n_possible_values = np.iinfo(image.dtype).max + 1
        if image.size > n_possible_values:
            # It is quicker to search for each possible value once, and then look the voxels up.
            lookup = _class_indices(np.arange(n_possible_values), label_values)
            return lookup.take(image)
    indices = np.searchsorted(label_values, image).clip(max=len(label_values) - 1)
    is_listed = label_values[indices] == image
    return np.where(is_listed, indices, len(label_values)).astype(np.uint16)
