"""A segment's codes and colour, between DICOM's sequences and a `Legend`.

The codes are kept as 3D Slicer's TerminologyEntry, so that they pass between the two formats. That
is seven parts joined by ~: a context, the category, the type, its modifier, another context, the
region and its modifier. Each code is scheme^value^meaning.
"""

from typing import Any

from fusion.formats.images.dicom.datasets import as_text, highdicom
from fusion.formats.images.legend import Legend, hex_color, legend_of

_CONTEXTS = (
    "Segmentation category and type - DICOM master list",
    "Anatomic codes - DICOM master list",
)
_TYPE_MODIFIER = "SegmentedPropertyTypeModifierCodeSequence"
_REGION_MODIFIER = "AnatomicRegionModifierSequence"
_CATEGORY, _REGION = "SegmentedPropertyCategoryCodeSequence", "AnatomicRegionSequence"


def terminology_of(item: Any, type_keyword: str) -> str | None:
    """From a segment or an ROI's observation, which keep the type under different keywords."""
    kind, region = _first(item, type_keyword), _first(item, _REGION)
    if kind is None:
        return None
    what = _first(item, _CATEGORY), kind, _first(kind, _TYPE_MODIFIER)
    where = region, _first(region, _REGION_MODIFIER)
    return "~".join([_CONTEXTS[0], *map(_text, what), _CONTEXTS[1], *map(_text, where)])


def add_codes(item: Any, legend: Legend, type_keyword: str) -> None:
    """Those that the legend has. Anything else of the item is left as it is."""
    parts = [*(legend.terminology or "").split("~"), *[""] * 7]
    category, kind, modifier, _, region, side = map(_code, parts[1:7])
    for owner, keyword, code in (
        (item, _CATEGORY, category),
        (item, type_keyword, kind),
        (kind, _TYPE_MODIFIER, modifier),
        (item, _REGION, region),
        (region, _REGION_MODIFIER, side),
    ):
        if owner is not None and code is not None:
            setattr(owner, keyword, [code])


def _first(item: Any, keyword: str) -> Any:
    return None if item is None else next(iter(item.get(keyword) or ()), None)


def _text(code: Any) -> str:
    if code is None:
        return "^^"
    value = code.get("CodeValue") or code.get("LongCodeValue") or code.get("URNCodeValue")
    parts = code.get("CodingSchemeDesignator"), value, code.get("CodeMeaning")
    return "^".join(str(part or "").translate(str.maketrans("^~|", "   ")) for part in parts)


def _code(text: str) -> Any:
    scheme, value, meaning, *_ = [*text.split("^"), "", ""]
    if not (scheme and value):
        return None
    return highdicom.sr.CodedConcept(as_text(value, 999), as_text(scheme, 16), as_text(meaning))


def color_of(cielab: Any) -> str | None:
    if cielab is None or len(cielab) != 3:
        return None
    return hex_color(highdicom.color.CIELabColor.from_dicom_value(list(cielab)).to_rgb(clip=True))


def rgb_of(legend: Legend) -> tuple[int, int, int]:
    return legend_of(1, {1: legend})[1]
