"""The flags that say how to read label images."""

from fusion.core.declarations import Flag
from fusion.formats import help_panels
from fusion.kinds.ratings.declaration import UNLABELLED

#: These say how to read any label image, be it a rater's, a result or a truth.
IMAGE_FLAGS = (
    UNLABELLED,
    Flag(
        "mask",
        object,
        "Use only this image's non-zero voxels.",
        "IMAGE",
        panel=help_panels.PARTIAL,
    ),
    Flag(
        "resample",
        bool,
        "Map other grids onto the first, by nearest neighbour.",
        panel=help_panels.GRIDS,
    ),
    Flag(
        "reference",
        object,
        "Give the result the grid of this image or DICOM series.",
        "SCAN",
        panel=help_panels.GRIDS,
    ),
    Flag(
        "threshold",
        float,
        "Read values from T up as 1, and the rest as 0.",
        "T",
        panel=help_panels.LABELS,
    ),
    Flag(
        "segment",
        str,
        "Take only the label of this name. With --stack, take the segments that match a pattern.",
        "NAME",
        panel=help_panels.LABELS,
    ),
    Flag(
        "label_names",
        object,
        "Name the labels from a BIDS, FreeSurfer or ITK-SNAP table.",
        "FILE",
        panel=help_panels.LABELS,
    ),
    Flag(
        "binarize",
        bool,
        "Read every non-zero label as 1.",
        aliases=("binarise",),
        panel=help_panels.LABELS,
    ),
    Flag(
        "remap",
        dict[str, int],
        "Change labels' values as they are read.",
        "OLD=NEW,...",
        panel=help_panels.LABELS,
    ),
    Flag(
        "rename",
        dict[str, str],
        "Change labels' names. Labels that get the same name are merged.",
        "OLD=NEW,...",
        panel=help_panels.LABELS,
    ),
)
SPATIAL_PRIOR = Flag(
    "spatial_prior",
    object,
    "An image of each label's prior probability at each voxel.",
    "IMAGE",
    panel=help_panels.PARTIAL,
    guides_fusion=True,
)
STACK = Flag(
    "stack",
    bool,
    "The one input has a volume or a segment for each rater.",
    panel=help_panels.LABELS,
)
