"""Opening DICOM files, and what every kind of them says."""

import importlib.util
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.lazy import LazyModule
from fusion.formats.images.grid import LPS_RAS

pydicom, highdicom = LazyModule("pydicom"), LazyModule("highdicom")

_UNDEFINED_LENGTH = 0xFFFFFFFF
# A slice or a contour this near its place, as a share of the gap between slices, is in it. DICOM's
# positions are text, often with only two decimals.
IN_PLACE = 0.05


def require_extra() -> None:
    if not all(map(importlib.util.find_spec, ("pydicom", "highdicom"))):
        raise OptionError(
            "DICOM needs highdicom, which is in the `dicom` extra. Install it with: "
            "pip install highdicom"
        )


def opened(path: Path, with_pixels: bool = True) -> Any:
    require_extra()
    # By force, since many RT systems leave out the preamble.
    dataset = pydicom.dcmread(path, force=True, stop_before_pixels=not with_pixels)
    if "SOPClassUID" not in dataset or "Modality" not in dataset:
        raise ValueError("it lacks the attributes that every DICOM file has")
    last = dataset.get_item(max(dataset.keys()))
    stated = getattr(last, "length", _UNDEFINED_LENGTH)
    if stated != _UNDEFINED_LENGTH and len(last.value or b"") < stated:
        raise EOFError("its last attribute is cut short")
    return dataset


def item(**attributes: Any) -> Any:
    dataset = pydicom.Dataset()
    dataset.update(attributes)
    return dataset


def kind_of(dataset: Any) -> str:
    name = dataset.SOPClassUID.name
    return f"of the kind '{name.removesuffix(' Storage') if name[0].isalpha() else 'private'}'"


def identity_of(dataset: Any, frame_of_reference: str | None) -> dict[str, str]:
    patient = str(dataset.get("PatientID") or dataset.get("PatientName") or "").strip()
    stated = {"patients": patient, "frames of reference": str(frame_of_reference or "")}
    return {what: value for what, value in stated.items() if value}


def affine_of(orientation: Any, spacing: Any, origin: Any, step: Any) -> np.ndarray:
    """To RAS from column, row and slice. DICOM gives the gap between rows first."""
    across, down = np.reshape(np.array(orientation, float), (2, 3))
    affine = np.eye(4)
    affine[:3] = np.column_stack(
        [across * float(spacing[1]), down * float(spacing[0]), step, origin]
    )
    return LPS_RAS @ affine


def normal_of(orientation: Any) -> np.ndarray:
    normal = np.cross(*np.reshape(np.array(orientation, float), (2, 3)))
    return normal / np.linalg.norm(normal)


def gap_between(heights: np.ndarray, stated: float | None, thickness: float | None) -> float:
    """The spacing of slices, from the heights of those that are not empty."""
    gaps = np.diff(np.sort(heights))
    gaps = gaps[gaps > IN_PLACE * (thickness or stated or 0.02)]
    if not len(gaps):
        return stated or thickness or 1.0
    commonest = gaps[gaps < 1.5 * gaps.min()]
    least = float(commonest.mean())
    # A gap that is seen only once may be where empty slices were left out.
    for guess in (stated, *((least, thickness) if commonest[1:].any() else (thickness, least))):
        if guess and np.abs(gaps / guess - (gaps / guess).round().clip(min=1)).max() < IN_PLACE:
            return guess
    return least


def number(value: Any) -> float | None:
    """A positive length from an attribute that may be absent, blank or negative."""
    return abs(float(value)) or None if value not in (None, "") else None


def as_text(name: str, longest: int = 64) -> str:
    """A name that DICOM can hold: one line, no backslash, and short."""
    text = " ".join("".join(c if c.isprintable() and c != "\\" else " " for c in name).split())
    return text.encode()[:longest].decode(errors="ignore") or "unnamed"
