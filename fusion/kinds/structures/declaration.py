"""The flags of overlapping structures, and how such an input is recognised."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fusion.core.threads import in_threads
from fusion.files.reading import Reading, is_path
from fusion.formats.images.access import load_image, may_have_segments
from fusion.formats.images.volume import Volume
from fusion.kinds.images.declaration import ImagesDeclaration
from fusion.kinds.images.flags import IMAGE_FLAGS
from fusion.kinds.inputs import Inputs


class StructuresDeclaration(ImagesDeclaration):
    """What every command knows of overlapping structures."""

    name = "overlapping structures"
    implementation = "fusion.kinds.structures.kind:StructuresKind"
    flags = tuple(flag for flag in IMAGE_FLAGS if flag.name != "unlabelled")

    def recognises(self, inputs: Inputs) -> bool:
        sources = [(f"Rater {rater}", source) for rater, source in inputs.sources]
        return len(sources) > 1 and any_overlap(sources, inputs.reading)


def any_overlap(sources: Sequence[tuple[str, Any]], reading: Reading) -> bool:
    """Tell whether any of some (description, source) pairs has segments that overlap.

    The answer is no if a flag leaves only one label for each voxel. Any file that is read is kept
    for whoever needs it next.
    """
    if reading.flags.segment is not None or reading.flags.binarize or reading.flags.stack:
        return False

    def load(described: tuple[str, Any]) -> Volume:
        description, source = described
        return load_image(source, description, reading)

    candidates = [(name, source) for name, source in sources if may_have_segments(source)]
    volumes = list(in_threads(load, candidates))
    for (_, source), volume in zip(candidates, volumes, strict=True):
        if is_path(source):
            reading.internal.kept_images[Path(source)] = volume
    return any(volume.overlap for volume in volumes)
