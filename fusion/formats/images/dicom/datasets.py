"""Read and make pydicom's datasets, and handle the attributes that every kind of file has."""

import importlib.util
from pathlib import Path
from typing import Any

from fusion.core.errors import OptionError
from fusion.core.lazy import LazyModule

pydicom = LazyModule("pydicom")
highdicom = LazyModule("highdicom")

# These describe every series that Fusion writes.
SERIES_NUMBER = 900
SERIES_DESCRIPTION = "Consensus of several raters"
CONTENT_LABEL = "CONSENSUS"
MANUFACTURER = "Fusion"
#: DICOM's name for UTF-8.
CHARACTER_SET = "ISO_IR 192"

#: An attribute states this length if a delimiter marks its end instead.
_UNDEFINED_LENGTH = 0xFFFFFFFF
#: A Long String, the type of most names, holds this many bytes.
_LONG_STRING = 64


def require_extra() -> None:
    """Raise `OptionError` unless the libraries of the `dicom` extra are installed."""
    if not (importlib.util.find_spec("pydicom") and importlib.util.find_spec("highdicom")):
        raise OptionError(
            "DICOM needs highdicom, which is in the `dicom` extra. Install it with: "
            "pip install highdicom"
        )


def read_dataset(path: Path, with_pixels: bool = True) -> Any:
    """Read a DICOM file, and check that it is one and is not cut short.

    Call this within `damage_reported`, which turns its errors into a message for the user.
    """
    require_extra()
    # Many RT systems leave out the preamble, and pydicom reads their files only by force.
    dataset = pydicom.dcmread(path, force=True, stop_before_pixels=not with_pixels)
    if "SOPClassUID" not in dataset or "Modality" not in dataset:
        raise ValueError("it lacks the attributes that every DICOM file has")
    last_attribute = dataset.get_item(max(dataset.keys()))
    stated_length = getattr(last_attribute, "length", _UNDEFINED_LENGTH)
    if stated_length != _UNDEFINED_LENGTH and len(last_attribute.value or b"") < stated_length:
        raise EOFError("its last attribute is cut short")
    return dataset


def item(**attributes: Any) -> Any:
    """Make a dataset, such as an item of a sequence, from attributes given by their keywords."""
    dataset = pydicom.Dataset()
    dataset.update(attributes)
    return dataset


def first_item(dataset: Any, keyword: str) -> Any:
    """Return the first item of a sequence, or None if the sequence is absent or empty."""
    sequence = dataset.get(keyword)
    return sequence[0] if sequence else None


def sop_class_name(dataset: Any) -> str:
    """Return what a file holds, such as "CT Image", or "private" if pydicom does not know."""
    name = dataset.SOPClassUID.name
    if not name[0].isalpha():  # pydicom names an unknown class by the digits of its UID.
        return "private"
    return name.removesuffix(" Storage")


def identity_of(dataset: Any, frame_of_reference: str | None) -> dict[str, str]:
    """Return a `Grid.identity`: the patient and the frame of reference, where they are stated.

    The keys are plural because they complete a message about files of "different patients".
    """
    identity = {}
    patient = str(dataset.get("PatientID") or dataset.get("PatientName") or "").strip()
    if patient:
        identity["patients"] = patient
    if frame_of_reference:
        identity["frames of reference"] = str(frame_of_reference)
    return identity


def dicom_text(text: str, most_bytes: int = _LONG_STRING) -> str:
    """Return a text as DICOM can hold it: on one line, without backslashes, and cut to length."""
    allowed = "".join(char if char.isprintable() and char != "\\" else " " for char in text)
    one_line = " ".join(allowed.split())
    # The cut may fall within a character, whose remaining bytes are then dropped.
    shortened = one_line.encode()[:most_bytes].decode(errors="ignore")
    return shortened or "unnamed"
