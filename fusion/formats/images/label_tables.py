"""The table of labels in a NIfTI header's extension, as TotalSegmentator and Workbench write it."""

from typing import Any
from xml.etree import ElementTree

from fusion.core.lazy import LazyModule
from fusion.core.notices import warn
from fusion.core.text import printable
from fusion.files.reading import Reading
from fusion.formats.images.legend import Legend, hex_color, name_and_rgb, name_key, renamed

nib = LazyModule("nibabel")

# These attributes of a <Label> element hold its colour, each from 0 to 1.
_COLOUR_ATTRIBUTES = ("Red", "Green", "Blue")


def legends_in(header: Any, name: str, reading: Reading) -> dict[int, Legend]:
    """Return the labels' names and colours from a nibabel header. `name` is the image's.

    If --label-names calls the labels something else, this warns and returns none, so that the
    image is not renumbered.
    """
    legends = _read_table(header, name)
    if not legends or reading.flags.label_names is None:
        return legends

    renames = reading.flags.rename
    header_names = {name_key(renamed(legend, renames).name) for legend in legends.values()}
    known_names = {name_key(legend.name) for legend in reading.internal.legends.values()}
    # The two agree if they have more than half of the shorter list in common.
    n_common = len(header_names & known_names)
    if 2 * n_common > min(len(header_names), len(known_names)):
        return legends
    warn(f"{name}: its header has other names than --label-names. Its values are kept as they are.")
    return {}


def _read_table(header: Any, name: str) -> dict[int, Legend]:
    """Read the first undamaged table of labels among a header's extensions, if it has any."""
    for extension in getattr(header, "extensions", ()):
        content = extension.content
        if b"<CaretExtension" in content and b"<LabelTable" in content:
            try:
                return _parse_table(content)
            except (ElementTree.ParseError, KeyError, ValueError):
                warn(f"{name}: its header's table of labels is damaged, and is not used.")
    return {}


def _parse_table(content: bytes) -> dict[int, Legend]:
    """Parse the XML of an extension, which may be padded with zero bytes."""
    table = ElementTree.fromstring(content.rstrip(b"\0")).find(".//LabelTable")
    if table is None:
        return {}

    legends = {}
    for label in table.findall("Label"):
        if not label.text:
            continue
        rgb = [float(label.attrib[key]) for key in _COLOUR_ATTRIBUTES if key in label.attrib]
        color = hex_color(rgb, full=1) if len(rgb) == 3 else None
        legends[int(label.attrib["Key"])] = Legend(label.text.strip(), color)
    return legends


def add_legends(header: Any, legends: dict[int, Legend]) -> None:
    """Add a table of labels to a NIfTI header, if any label has a real name.

    The labels of a picture's palette are named only by their numbers, which is not worth a table.
    """
    if all(legend.name == str(value) for value, legend in legends.items()):
        return

    root = ElementTree.Element("CaretExtension")
    volume = ElementTree.SubElement(root, "VolumeInformation", Index="0")
    table = ElementTree.SubElement(volume, "LabelTable")
    for value in sorted(legends):
        name, rgb = name_and_rgb(value, legends)
        label = ElementTree.SubElement(table, "Label", Key=str(value))
        for attribute, part in zip(_COLOUR_ATTRIBUTES, rgb, strict=True):
            label.set(attribute, f"{part / 255:.6g}")
        label.set("Alpha", "1")
        label.text = printable(name)
    ElementTree.SubElement(volume, "VolumeType").text = "Label"
    header.extensions.append(nib.nifti1.Nifti1Extension("caret", ElementTree.tostring(root)))
