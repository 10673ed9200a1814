"""3D Slicer segmentations: NRRD files whose labels are named segments, perhaps in layers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from fusion.core.errors import InputError
from fusion.core.patterns import distinct
from fusion.files.reading import Reading
from fusion.formats.images.legend import Legend, hex_color, legend_of
from fusion.formats.images.segmentations import chosen_legends, segmented
from fusion.formats.images.segments import Segment
from fusion.formats.images.volume import Volume

_TERMINOLOGY = "TerminologyEntry"


def is_segmentation(metadata: Mapping[str, str]) -> bool:
    return any(re.match(r"Segment(ation|\d+)_", key) for key in metadata)


def _segments(metadata: Mapping[str, str]) -> list[tuple[int, int, int, Legend]]:
    """For each segment: its layer, its value there, a value of its own, and its legend."""
    numbers = sorted({int(m[1]) for key in metadata if (m := re.match(r"Segment(\d+)_", key))})
    segments, taken = [], {0}
    for number in numbers:
        field = {
            k.partition("_")[2]: v for k, v in metadata.items() if k.startswith(f"Segment{number}_")
        }
        # Before 2020 each segment had a layer to itself.
        layer = int(field.get("Layer", 0 if "LabelValue" in field else number))
        value = int(field.get("LabelValue", 1))
        own = max(taken) + 1 if value in taken else value
        taken.add(own)
        color = (
            hex_color(map(float, field["Color"].split()[:3]), full=1) if "Color" in field else None
        )
        tags = dict(tag.partition(":")[::2] for tag in field.get("Tags", "").split("|"))
        name = field.get("Name") or field.get("ID", str(own))
        segments.append((layer, value, own, Legend(name, color, tags.get(_TERMINOLOGY) or None)))
    return segments


def legends_of(metadata: Mapping[str, str], reading: Reading) -> dict[int, Legend]:
    return chosen_legends({own: legend for _, _, own, legend in _segments(metadata)}, reading)


def segmentation(volume: Volume, metadata: Mapping[str, str], reading: Reading) -> Volume:
    layers, described = volume.data.reshape(*volume.grid.shape3, -1), _segments(metadata)
    taken = {(layer, value) for layer, value, _, _ in described}
    for layer in range(layers.shape[3]):
        used = distinct(layers[..., layer]).tolist()
        if loose := [value for value in used if value and (layer, value) not in taken]:
            raise InputError(
                f"{volume.name} holds the value {loose[0]}, which is no segment's. Save it again."
            )
    segments = [
        Segment.of(own, legend, layers[..., layer] == value)
        for layer, value, own, legend in described
    ]
    return segmented(volume.name, replace(volume.grid, shape=volume.grid.shape3), segments, reading)


def segment_metadata(
    legends: Mapping[int, Legend], layers: Sequence[int], shape: tuple[int, ...]
) -> dict[str, str]:
    """For segments with these values and legends, each in its layer."""
    metadata = {
        "Segmentation_ContainedRepresentationNames": "Binary labelmap|",
        "Segmentation_MasterRepresentation": "Binary labelmap",
        "Segmentation_ReferenceImageExtentOffset": "0 0 0",
    }
    for number, ((value, legend), layer) in enumerate(zip(legends.items(), layers, strict=True)):
        name, color = legend_of(value, {value: legend})
        fields = {
            "ID": f"Segment_{value}",
            "Name": " ".join(name.split()),
            "Color": " ".join(f"{part / 255:.6g}" for part in color),
            "LabelValue": str(value),
            "Layer": str(layer),
            "Extent": " ".join(f"0 {length - 1}" for length in shape),
        }
        if legend.terminology:
            fields["Tags"] = f"{_TERMINOLOGY}:{' '.join(legend.terminology.splitlines())}|"
        metadata |= {f"Segment{number}_{key}": text for key, text in fields.items()}
    return metadata
