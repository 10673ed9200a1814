"""Name each input for its rater."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core import registry
from fusion.files.names import image_endings, longest_ending
from fusion.files.reading import is_instance_of, is_path

# The image endings of the first release. They are always cut from a rater's name. An ending that
# was added later stays in the name if a plugin's reader claims it, as it did before it was ours.
_ORIGINAL_ENDINGS = frozenset(
    """.nii .nii.gz .hdr .img .hdr.gz .img.gz .mgz .mgh .nrrd .nhdr .seg.nrrd .mha .mhd .gipl .png
    .tif .tiff .gii .label.gii .annot""".split()  # noqa: SIM905
)


def name_sources(inputs: Any) -> list[tuple[str, Any]]:
    """Make (name, source) pairs from one source, a sequence of them, or a mapping by rater."""
    if isinstance(inputs, Mapping):
        return [(str(name), source) for name, source in inputs.items()]
    is_one_source = (
        is_path(inputs)
        or isinstance(inputs, np.ndarray)
        or is_instance_of(inputs, "SimpleITK", "Image")
        or is_instance_of(inputs, "pandas", "DataFrame")
        or not isinstance(inputs, Iterable)
    )
    sources = [inputs] if is_one_source else list(inputs)
    if not sources:
        return []
    return list(zip(rater_names(sources), sources, strict=True))


def rater_names(sources: Sequence[Any]) -> list[str]:
    """Give each source a different name.

    A file is named without its ending, and with as many of its folders as tell it from the other
    files. An input in memory is named by its place, counting from 1.
    """
    parts_of_each = [
        _path_parts(Path(source)) if is_path(source) else (str(number),)
        for number, source in enumerate(sources, 1)
    ]
    names = [parts[-1] for parts in parts_of_each]
    for depth in range(2, max(len(parts) for parts in parts_of_each)):
        paths_by_name = defaultdict(set)
        for name, parts in zip(names, parts_of_each, strict=True):
            paths_by_name[name].add(parts)
        names = [
            "/".join(parts[-depth:]) if len(paths_by_name[name]) > 1 else name
            for name, parts in zip(names, parts_of_each, strict=True)
        ]
    return numbered_if_repeated(names, sources)


def numbered_if_repeated(names: list[str], sources: Sequence[Any]) -> list[str]:
    """Add #2, #3 and so on to names that still clash, in the order of their paths."""
    paths = [str(source) if is_path(source) else "" for source in sources]
    numbered = list(names)
    uses: Counter[str] = Counter()
    for index in sorted(range(len(names)), key=lambda index: paths[index]):
        name = names[index]
        uses[name] += 1
        if uses[name] > 1:
            numbered[index] = f"{name}#{uses[name]}"
    return numbered


def _path_parts(path: Path) -> tuple[str, ...]:
    """Split a path into its folders and its name, without any ending that Fusion knows."""
    known = {*image_endings(), *(ending for kind in registry.kinds() for ending in kind.endings)}
    claimed_by_readers = {ending for reader in registry.readers() for ending in reader.endings}
    ending = longest_ending(path, known - (claimed_by_readers - _ORIGINAL_ENDINGS))
    stem = path.name[: len(path.name) - len(ending)]
    return (*path.absolute().parent.parts, stem)
