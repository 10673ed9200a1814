"""Decide which atlases have failed to register, and whether too many have."""

from collections.abc import Mapping, Sequence
from statistics import median

import numpy as np

from fusion.core import notices
from fusion.core.errors import InputError
from fusion.formats.images.grid import Grid
from fusion.kinds.atlases.similarity import Similarity
from fusion.kinds.libraries.observation import AFFINE, DEFORMABLE, AtlasRecord

# An atlas has failed if its similarity after a step is under that step's minimum, or under a
# share of the median atlas's. After the deformable step, sound registrations of the public sets
# have at least 0.49. Hippocampi of another contrast have about 0.35, since a deformation makes even
# unrelated scans correlate. The affine step's limits are loose, as the next step may still succeed.
_LEAST_SIMILARITY = {AFFINE: 0.1, DEFORMABLE: 0.4}
_LEAST_SHARE_OF_MEDIAN = {AFFINE: 0.4, DEFORMABLE: 0.6}
# It has also failed if it matches less than this inside the tissue. The public mouse has 0.6 and
# 0.7 after the two steps, but 0 and 0.2 if the contrast inside its brain is inverted.
_LEAST_IN_TISSUE = {AFFINE: 0.05, DEFORMABLE: 0.3}
# A small scan can correlate well in a wrong position, and then only the other atlases show it. So
# an atlas has also failed if its labels' Dice with theirs is under this, or under this
# share of the median atlas's.
_LEAST_OVERLAP = 0.3
_LEAST_SHARE_OF_MEDIAN_OVERLAP = 0.6
# It takes this many atlases for a majority to outweigh one.
_FEWEST_FOR_OVERLAP = 3
# There is a warning if the median atlas that is fused has less than this after its last step. The
# public hippocampi have at least 0.42 and 0.69, but about 0.27 and 0.5 if the target is mirrored.
_WEAK_SIMILARITY = {AFFINE: 0.3, DEFORMABLE: 0.57}
# There is a warning if the target's thinnest side is under this share of its longest.
_THIN_SLAB = 0.15

_ADVICE = (
    "Check that the target has the same contrast as the atlases, that it shows the same anatomy on "
    "the same side of the body, and that all voxel sizes are correct."
)


def record_similarity(record: AtlasRecord, step: str, measured: Similarity) -> None:
    """Record an atlas's similarity after a step, and a failure if only its outline matches."""
    record.similarity[step] = measured.near_labels
    if measured.in_tissue is not None and measured.in_tissue < _LEAST_IN_TISSUE[step]:
        record.failure = (
            f"its similarity to the target inside the tissue is {measured.in_tissue:.2f} "
            f"after the {step} step, and it needs {_LEAST_IN_TISSUE[step]:.2f}"
        )


def mark_poor_similarities(records: Mapping[str, AtlasRecord], step: str) -> None:
    """Record a failure for each atlas that matches the target too poorly after a step."""
    measured = [record for record in records.values() if step in record.similarity]
    if not measured:
        return
    typical = median(record.similarity[step] for record in measured)
    least = max(_LEAST_SIMILARITY[step], _LEAST_SHARE_OF_MEDIAN[step] * typical)
    for record in measured:
        if record.failure is None and record.similarity[step] < least:
            record.failure = (
                f"its similarity to the target is {record.similarity[step]:.2f} after the {step} "
                f"step, and it needs {least:.2f}"
            )


def mark_stray_labels(records: Mapping[str, AtlasRecord], masks: Mapping[str, np.ndarray]) -> None:
    """Record a failure for each atlas whose labels lie apart from the other atlases' labels.

    Args:
        records: The atlases' records.
        masks: Where each of the atlases that are to be compared has a label, on the target's grid.
    """
    if len(masks) < _FEWEST_FOR_OVERLAP:
        return
    votes = sum(mask.astype(np.uint16) for mask in masks.values())
    overlaps = {}
    for rater, mask in masks.items():
        others_agree = 2 * (votes - mask) >= len(masks) - 1
        sizes = np.count_nonzero(mask) + np.count_nonzero(others_agree)
        overlaps[rater] = 2 * int(np.count_nonzero(mask & others_agree)) / max(int(sizes), 1)

    least = max(_LEAST_OVERLAP, _LEAST_SHARE_OF_MEDIAN_OVERLAP * median(overlaps.values()))
    for rater, overlap in overlaps.items():
        if overlap < least:
            records[rater].failure = (
                f"its labels' Dice with the other atlases' is {overlap:.2f}, and it needs "
                f"{least:.2f}"
            )


def stop_if_most_failed(tried: Mapping[str, AtlasRecord], target_name: str) -> None:
    """Raise `InputError` if over half of the atlases that were tried have failed."""
    failed = {rater: record for rater, record in tried.items() if record.failure}
    if 2 * len(failed) <= len(tried):
        return
    rater, record = next(iter(failed.items()))
    raise InputError(
        f"Most atlases failed to register to {target_name} ({len(failed)} of {len(tried)} that "
        f"were tried), so no labels were made. For example, {rater} failed because "
        f"{record.failure}. {_ADVICE}"
    )


def warn_of_failures(records: Mapping[str, AtlasRecord]) -> None:
    """Name each atlas that failed, and say why."""
    for rater, record in records.items():
        if record.failure:
            notices.warn(f"Atlas {rater} failed to register, and is left out: {record.failure}.")


def warn_of_doubts(fused: Sequence[AtlasRecord], grid: Grid) -> None:
    """Warn if the atlases that passed may all be wrong together, which no test of one can show."""
    last_step = list(fused[0].similarity)[-1]
    typical = median(record.latest_similarity for record in fused)
    if typical < _WEAK_SIMILARITY[last_step]:
        notices.warn(
            f"The atlases match the target only weakly, with a typical similarity of "
            f"{typical:.2f}, so the labels may be wrong. {_ADVICE}"
        )
    sides = grid.spacing * grid.shape3
    if min(grid.shape3) > 1 and sides.min() < _THIN_SLAB * sides.max():
        notices.warn(
            "The target is a thin slab, which an atlas can match well in the wrong place. Look at "
            "the registrations in the --report."
        )
