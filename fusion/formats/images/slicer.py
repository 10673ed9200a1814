"""3D Slicer segmentations: NRRD files whose labels are named segments, perhaps in layers."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.patterns import distinct
from fusion.core.text import listed
from fusion.formats.images.label_names import name_key
from fusion.formats.images.legend import Legend, hex_color, legend_of
from fusion.formats.images.volume import Volume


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
        segments.append(
            (layer, value, own, Legend(field.get("Name") or field.get("ID", str(own)), color))
        )
    return segments


def legends_of(metadata: Mapping[str, str], chosen: str | None) -> dict[int, Legend]:
    legends = {own: legend for _, _, own, legend in _segments(metadata)}
    if chosen is None:
        return legends
    named = [legend for legend in legends.values() if name_key(legend.name) == name_key(chosen)]
    return {1: named[0]} if named else {}


def flattened(volume: Volume, metadata: Mapping[str, str], chosen: str | None) -> Volume:
    """One label image of all the segments, or of the chosen one alone as label 1."""
    layers, segments = volume.data.reshape(*volume.grid.shape3, -1), _segments(metadata)
    legends = legends_of(metadata, chosen)
    labels = np.zeros(volume.grid.shape3, np.min_scalar_type(max(legends, default=1)), order="F")
    for layer, value, own, legend in segments:
        if chosen is not None and name_key(legend.name) != name_key(chosen):
            continue
        inside = layers[..., layer] == value
        if chosen is None and (beneath := int(labels[inside].max(initial=0))):
            raise InputError(
                f"{volume.name}: the segments '{legends[beneath].name}' and '{legend.name}' "
                "overlap, but a voxel can have only one label. Take one segment at a time with "
                "--segment NAME."
            )
        labels[inside] = own if chosen is None else 1
    if not legends and chosen is not None:
        warn(
            f"{volume.name} has no segment '{chosen}', only {listed(s[3].name for s in segments)}."
        )
    described = {(layer, value) for layer, value, _, _ in segments}
    for layer in range(layers.shape[3]):
        if loose := [
            v for v in distinct(layers[..., layer]).tolist() if v and (layer, v) not in described
        ]:
            raise InputError(
                f"{volume.name} holds the value {loose[0]}, which is no segment's. Save it again."
            )
    grid = replace(volume.grid, shape=volume.grid.shape3)
    return Volume(volume.name, labels, grid, legends, is_cropped=True)


def segment_metadata(data: np.ndarray, legends: dict[int, Legend]) -> dict[str, str]:
    metadata = {
        "Segmentation_ContainedRepresentationNames": "Binary labelmap|",
        "Segmentation_MasterRepresentation": "Binary labelmap",
        "Segmentation_ReferenceImageExtentOffset": "0 0 0",
    }
    extent = " ".join(f"0 {length - 1}" for length in (*data.shape, 1, 1)[:3])
    for number, value in enumerate(sorted({*distinct(data).tolist(), *legends} - {0})):
        name, color = legend_of(value, legends)
        fields = {
            "ID": f"Segment_{value}",
            "Name": " ".join(name.split()),
            "Color": " ".join(f"{part / 255:.6g}" for part in color),
            "LabelValue": str(value),
            "Layer": "0",
            "Extent": extent,
        }
        metadata |= {f"Segment{number}_{key}": text for key, text in fields.items()}
    return metadata
