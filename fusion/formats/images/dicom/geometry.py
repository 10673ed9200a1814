"""Work out a grid from the attributes that place DICOM's slices in the patient.

DICOM's patient coordinates are LPS millimetres, whereas a `Grid` is in RAS. An orientation is an
ImageOrientationPatient: the unit vector along a row, and then the one down a column. A slice's
height is its position along the normal to both.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fusion.formats.images.grid import LPS_RAS

#: A slice or a contour may be this far from its place, as a fraction of the gap between slices.
#: DICOM's positions are text, often with only two decimals.
POSITION_TOLERANCE = 0.05
#: Two slices' pixel spacings and orientations are the same if they differ by no more than this.
_LAYOUT_TOLERANCE = 1e-3
#: Where no spacing or thickness is stated, the tolerance is that for a gap of this many mm.
_FINEST_GAP = 0.02
#: A gap below this multiple of the smallest gap is one step too. A skipped slice would make it 2.
_ONE_STEP = 1.5


def affine_of(orientation: Any, pixel_spacing: Any, origin: Any, slice_step: Any) -> np.ndarray:
    """Return the (4, 4) affine from column, row and slice to RAS millimetres.

    Args:
        orientation: The slices' ImageOrientationPatient.
        pixel_spacing: Their PixelSpacing, which gives the gap between rows first.
        origin: (3,) The first slice's position, in patient coordinates.
        slice_step: (3,) The vector from one slice's position to the next.
    """
    along_row, down_column = _directions(orientation)
    column_step = along_row * float(pixel_spacing[1])
    row_step = down_column * float(pixel_spacing[0])
    to_patient = np.eye(4)
    to_patient[:3] = np.column_stack([column_step, row_step, slice_step, origin])
    return LPS_RAS @ to_patient


def normal_of(orientation: Any) -> np.ndarray:
    """Return the (3,) unit vector that is perpendicular to a slice, in patient coordinates."""
    along_row, down_column = _directions(orientation)
    normal = np.cross(along_row, down_column)
    return normal / np.linalg.norm(normal)


def _directions(orientation: Any) -> np.ndarray:
    return np.reshape(np.array(orientation, float), (2, 3))


def layouts_differ(layouts: Sequence[Sequence[Any]]) -> bool:
    """Tell whether slices differ, given each one's numbers, such as its spacing and orientation."""
    spreads = np.ptp(np.array(layouts, float), axis=0)
    return bool(spreads.max() > _LAYOUT_TOLERANCE)


def slice_gap(heights: np.ndarray, stated_gap: float | None, thickness: float | None) -> float:
    """Infer the gap between slices, in millimetres, although empty ones may have been left out.

    The answer is the first candidate of which all the observed gaps are whole multiples. If none
    fits, it is the smallest observed gap.

    Args:
        heights: The heights of the frames or contours. Several may lie in one slice.
        stated_gap: The spacing that a header states, if any. It is the first candidate.
        thickness: The slices' thickness, if it is stated.
    """
    gaps = np.diff(np.sort(heights))
    same_slice = POSITION_TOLERANCE * (thickness or stated_gap or _FINEST_GAP)
    gaps = gaps[gaps > same_slice]
    if len(gaps) == 0:
        return stated_gap or thickness or 1.0

    smallest_gaps = gaps[gaps < _ONE_STEP * gaps.min()]
    observed_gap = float(smallest_gaps.mean())
    if len(smallest_gaps) > 1:
        candidates = [stated_gap, observed_gap, thickness]
    else:
        # A gap that is seen only once may be where empty slices were left out.
        candidates = [stated_gap, thickness, observed_gap]
    for candidate in candidates:
        if candidate and _are_multiples(gaps, candidate):
            return candidate
    return observed_gap


def _are_multiples(gaps: np.ndarray, step: float) -> bool:
    """Tell whether each gap is one or more whole steps, within the tolerance."""
    steps = gaps / step
    whole_steps = steps.round().clip(min=1)
    return bool(np.abs(steps - whole_steps).max() < POSITION_TOLERANCE)


def positive_length(value: Any) -> float | None:
    """Return an attribute's length without its sign, or None if it is absent, blank or zero."""
    if value in (None, ""):
        return None
    return abs(float(value)) or None
