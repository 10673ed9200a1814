"""The table of labels in a NIfTI header's extension, as TotalSegmentator and Workbench write it."""

from typing import Any
from xml.etree import ElementTree

from fusion.core.lazy import LazyModule
from fusion.core.notices import warn
from fusion.core.text import printable
from fusion.files.reading import Reading
from fusion.formats.images.legend import Legend, hex_color, legend_of, name_key, renamed

nib = LazyModule("nibabel")

_COLOURS = ("Red", "Green", "Blue")


def legends_in(header: Any, name: str, reading: Reading) -> dict[int, Legend]:
    """The header's names, unless --label-names calls the labels something else."""
    legends = _table_of(header, name)
    if not (legends and reading.flags.label_names is not None):
        return legends
    stated = {name_key(legend.name) for legend in reading.internal.legends.values()}
    own = {name_key(renamed(legend, reading.flags.rename).name) for legend in legends.values()}
    if 2 * len(own & stated) > min(len(own), len(stated)):
        return legends
    warn(f"{name}: its header has other names than --label-names. Its values are kept as they are.")
    return {}


def _table_of(header: Any, name: str) -> dict[int, Legend]:
    for extension in getattr(header, "extensions", ()):
        content = extension.content
        if b"<CaretExtension" in content and b"<LabelTable" in content:
            try:
                table = ElementTree.fromstring(content.rstrip(b"\0")).find(".//LabelTable")
                labels = [] if table is None else table.findall("Label")
                return {int(own.attrib["Key"]): _legend(own) for own in labels if own.text}
            except (ElementTree.ParseError, KeyError, ValueError):
                warn(f"{name}: its header's table of labels is damaged, and is not used.")
    return {}


def _legend(label: Any) -> Legend:
    parts = [float(label.get(colour)) for colour in _COLOURS if colour in label.attrib]
    return Legend(label.text.strip(), hex_color(parts, full=1) if len(parts) == 3 else None)


def add_legends(header: Any, legends: dict[int, Legend]) -> None:
    """Only real names are worth a table. A palette's are just its numbers."""
    if all(legend.name == str(value) for value, legend in legends.items()):
        return
    root = ElementTree.Element("CaretExtension")
    volume = ElementTree.SubElement(root, "VolumeInformation", Index="0")
    table = ElementTree.SubElement(volume, "LabelTable")
    for value in sorted(legends):
        name, colour = legend_of(value, legends)
        parts = {key: f"{part / 255:.6g}" for key, part in zip(_COLOURS, colour, strict=True)}
        label = ElementTree.SubElement(table, "Label", {"Key": str(value), **parts, "Alpha": "1"})
        label.text = printable(name)
    ElementTree.SubElement(volume, "VolumeType").text = "Label"
    header.extensions.append(nib.nifti1.Nifti1Extension("caret", ElementTree.tostring(root)))
