"""Convert a segment's codes and colour between DICOM's attributes and a `Legend`.

The codes are kept as 3D Slicer's TerminologyEntry, so that they pass between the two formats. That
is seven parts joined by ~: a context, the category, the type, its modifier, another context, the
region and its modifier. Each code is scheme^value^meaning.
"""

from typing import Any

from fusion.formats.images.dicom.datasets import dicom_text, first_item, highdicom
from fusion.formats.images.legend import Legend, hex_color, name_and_rgb

# The keywords of the sequences that hold the codes. The type's differs between the two formats.
SEG_TYPE = "SegmentedPropertyTypeCodeSequence"
RTSTRUCT_TYPE = "RTROIIdentificationCodeSequence"
_CATEGORY = "SegmentedPropertyCategoryCodeSequence"
_TYPE_MODIFIER = "SegmentedPropertyTypeModifierCodeSequence"
_REGION = "AnatomicRegionSequence"
_REGION_MODIFIER = "AnatomicRegionModifierSequence"

# Slicer's names for the two lists that the codes come from.
_TYPE_CONTEXT = "Segmentation category and type - DICOM master list"
_REGION_CONTEXT = "Anatomic codes - DICOM master list"
_PARTS_OF_A_TERMINOLOGY = 7
_PARTS_OF_A_CODE = 3
#: Slicer's separators cannot appear within a code, so they become spaces.
_SEPARATORS_TO_SPACES = str.maketrans("^~|", "   ")

#: A coding scheme's name is a Short String, which holds this many bytes.
_LONGEST_SCHEME = 16
#: A code's value may be a long code or a URN, so it is cut only at a length that none reaches.
_LONGEST_VALUE = 999


def terminology_of(description: Any, type_keyword: str) -> str | None:
    """Return a structure's codes as a TerminologyEntry, or None if it has no type.

    Args:
        description: A SEG's description of a segment, or an RTSTRUCT's observation of an ROI.
        type_keyword: `SEG_TYPE` or `RTSTRUCT_TYPE`, to match.
    """
    property_type = first_item(description, type_keyword)
    if property_type is None:
        return None
    region = first_item(description, _REGION)
    region_modifier = None if region is None else first_item(region, _REGION_MODIFIER)
    parts = [
        _TYPE_CONTEXT,
        _code_to_text(first_item(description, _CATEGORY)),
        _code_to_text(property_type),
        _code_to_text(first_item(property_type, _TYPE_MODIFIER)),
        _REGION_CONTEXT,
        _code_to_text(region),
        _code_to_text(region_modifier),
    ]
    return "~".join(parts)


def add_codes(description: Any, legend: Legend, type_keyword: str) -> None:
    """Set the codes that a legend has in a structure's description, and leave any others alone.

    Args:
        description: A SEG's description of a segment, or an RTSTRUCT's observation of an ROI.
        legend: The structure's legend.
        type_keyword: `SEG_TYPE` or `RTSTRUCT_TYPE`, to match.
    """
    parts = _split(legend.terminology or "", "~", _PARTS_OF_A_TERMINOLOGY)
    _, category, property_type, type_modifier, _, region, region_modifier = parts
    _add_code(description, _CATEGORY, category)
    type_code = _add_code(description, type_keyword, property_type)
    if type_code is not None:
        _add_code(type_code, _TYPE_MODIFIER, type_modifier)
    region_code = _add_code(description, _REGION, region)
    if region_code is not None:
        _add_code(region_code, _REGION_MODIFIER, region_modifier)


def _add_code(dataset: Any, keyword: str, text: str) -> Any:
    """Set a sequence to the code scheme^value^meaning, and return the code's item.

    If the scheme or the value is blank, set nothing and return None.
    """
    scheme, value, meaning = _split(text, "^", _PARTS_OF_A_CODE)
    if not (scheme and value):
        return None
    code = highdicom.sr.CodedConcept(
        dicom_text(value, _LONGEST_VALUE), dicom_text(scheme, _LONGEST_SCHEME), dicom_text(meaning)
    )
    setattr(dataset, keyword, [code])
    return code


def _split(text: str, separator: str, count: int) -> list[str]:
    """Split a text into exactly `count` parts. Missing ones are blank, and extra ones dropped."""
    parts = text.split(separator)[:count]
    return parts + [""] * (count - len(parts))


def _code_to_text(code: Any) -> str:
    """Write a code's item as scheme^value^meaning. For None, all three are blank."""
    if code is None:
        return "^^"
    value = code.get("CodeValue") or code.get("LongCodeValue") or code.get("URNCodeValue")
    parts = code.get("CodingSchemeDesignator"), value, code.get("CodeMeaning")
    return "^".join(str(part or "").translate(_SEPARATORS_TO_SPACES) for part in parts)


def color_of(cielab: Any) -> str | None:
    """Convert DICOM's CIELab triplet to #rrggbb. Return None if it is absent or malformed."""
    if cielab is None or len(cielab) != 3:
        return None
    color = highdicom.color.CIELabColor.from_dicom_value(list(cielab))
    return hex_color(color.to_rgb(clip=True))


def rgb_of(legend: Legend) -> tuple[int, int, int]:
    """Return a legend's red, green and blue, from 0 to 255. Label 1's colour is the default."""
    _, rgb = name_and_rgb(1, {1: legend})
    return rgb
