"""Read and write the metadata that makes an NRRD file a 3D Slicer segmentation.

Such a file holds one or more layers, each a label image, so that segments can overlap. The keys
Segment0_Name, Segment0_Layer, Segment0_LabelValue and so on describe each segment.
"""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fusion.core.errors import InputError
from fusion.core.patterns import distinct
from fusion.files.reading import Reading
from fusion.formats.images.legend import Legend, hex_color, name_and_rgb
from fusion.formats.images.segmentations import chosen_legends, volume_from_segments
from fusion.formats.images.segments import Segment
from fusion.formats.images.volume import Volume

#: The tag that holds a segment's codes.
_TERMINOLOGY_TAG = "TerminologyEntry"


class _SegmentEntry(NamedTuple):
    """What a file's metadata says of one segment.

    Attributes:
        layer: The index of the layer that holds it.
        stored_value: Its value in that layer. Segments in other layers may have the same.
        label: The value that Fusion gives it, which no other segment of the file has.
        legend: Its name, colour and codes.
    """

    layer: int
    stored_value: int
    label: int
    legend: Legend


def is_segmentation(metadata: Mapping[str, str]) -> bool:
    """Tell whether an image's metadata is that of a Slicer segmentation."""
    return any(re.match(r"Segment(ation|\d+)_", key) for key in metadata)


def legends_of(metadata: Mapping[str, str], reading: Reading) -> dict[int, Legend]:
    """Return the legends of the segments, or of the one that --segment chooses, by label."""
    legends = {entry.label: entry.legend for entry in _segment_entries(metadata)}
    return chosen_legends(legends, reading)


def read_segmentation(volume: Volume, metadata: Mapping[str, str], reading: Reading) -> Volume:
    """Turn a file's stored layers into a volume of named segments."""
    layers = volume.data.reshape(*volume.grid.shape3, -1)
    entries = _segment_entries(metadata)
    _check_values_are_described(layers, entries, volume.name)
    segments = [
        Segment.of(entry.label, entry.legend, layers[..., entry.layer] == entry.stored_value)
        for entry in entries
    ]
    grid = replace(volume.grid, shape=volume.grid.shape3)
    return volume_from_segments(volume.name, grid, segments, reading)


def _check_values_are_described(
    layers: np.ndarray, entries: list[_SegmentEntry], name: str
) -> None:
    """Check that each value in the (x, y, z, layers) array is the background or a segment's."""
    described = {(entry.layer, entry.stored_value) for entry in entries}
    for layer in range(layers.shape[3]):
        for value in distinct(layers[..., layer]).tolist():
            if value != 0 and (layer, value) not in described:
                raise InputError(
                    f"{name} holds the value {value}, which belongs to none of its segments. "
                    "Save it again."
                )


def _segment_entries(metadata: Mapping[str, str]) -> list[_SegmentEntry]:
    """Describe each segment, in order. It keeps its stored value as its label if that is free."""
    entries = []
    taken_labels = {0}
    for number, fields in sorted(_fields_by_segment(metadata).items()):
        # Before 2020 Slicer gave each segment a layer to itself, and wrote neither of these keys.
        default_layer = 0 if "LabelValue" in fields else number
        layer = int(fields.get("Layer", default_layer))
        stored_value = int(fields.get("LabelValue", 1))

        label = max(taken_labels) + 1 if stored_value in taken_labels else stored_value
        taken_labels.add(label)
        entries.append(_SegmentEntry(layer, stored_value, label, _legend_from(fields, label)))
    return entries


def _fields_by_segment(metadata: Mapping[str, str]) -> dict[int, dict[str, str]]:
    """Group the metadata by segment, so that "Segment2_Name" is found at [2]["Name"]."""
    fields_by_segment: dict[int, dict[str, str]] = defaultdict(dict)
    for key, text in metadata.items():
        prefix = re.match(r"Segment(\d+)_", key)
        if prefix:
            number = int(prefix[1])
            fields_by_segment[number][key.removeprefix(f"Segment{number}_")] = text
    return fields_by_segment


def _legend_from(fields: Mapping[str, str], label: int) -> Legend:
    """Read a segment's name, colour and codes from its fields."""
    color = None
    if "Color" in fields:
        rgb = [float(part) for part in fields["Color"].split()[:3]]
        color = hex_color(rgb, full=1)

    # Tags are written as "key:text|key:text|".
    tags = {}
    for tag in fields.get("Tags", "").split("|"):
        key, _, text = tag.partition(":")
        tags[key] = text

    name = fields.get("Name") or fields.get("ID", str(label))
    return Legend(name, color, tags.get(_TERMINOLOGY_TAG) or None)


def segment_metadata(
    legends: Mapping[int, Legend], layer_indices: Sequence[int], shape: tuple[int, ...]
) -> dict[str, str]:
    """Return the metadata that describes some segments to Slicer.

    Args:
        legends: Each segment's legend, by its value.
        layer_indices: The layer that holds each segment, in the same order.
        shape: The shape of one layer.
    """
    metadata = {
        "Segmentation_ContainedRepresentationNames": "Binary labelmap|",
        "Segmentation_MasterRepresentation": "Binary labelmap",
        "Segmentation_ReferenceImageExtentOffset": "0 0 0",
    }
    for number, (value, layer) in enumerate(zip(legends, layer_indices, strict=True)):
        for key, text in _segment_fields(value, legends[value], layer, shape).items():
            metadata[f"Segment{number}_{key}"] = text
    return metadata


def _segment_fields(
    value: int, legend: Legend, layer: int, shape: tuple[int, ...]
) -> dict[str, str]:
    """Return one segment's fields. Each is a line of the header, so line breaks become spaces."""
    name, rgb = name_and_rgb(value, {value: legend})
    fields = {
        "ID": f"Segment_{value}",
        "Name": " ".join(name.split()),
        "Color": " ".join(f"{part / 255:.6g}" for part in rgb),
        "LabelValue": str(value),
        "Layer": str(layer),
        "Extent": " ".join(f"0 {length - 1}" for length in shape),
    }
    if legend.terminology:
        terminology = " ".join(legend.terminology.splitlines())
        fields["Tags"] = f"{_TERMINOLOGY_TAG}:{terminology}|"
    return fields
