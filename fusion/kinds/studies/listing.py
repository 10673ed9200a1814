"""List the files in a folder that are cases, by the cases' names."""

import os
from pathlib import Path
from unicodedata import normalize

from fusion.core import registry
from fusion.core.errors import InputError
from fusion.files.names import longest_ending
from fusion.files.study_sidecar import STUDY_SIDECAR
from fusion.formats.images.folders import images_in
from fusion.kinds.studies.output_folder import SUMMARY

#: Files with these endings are taken for tables of answers. Text, JSON and XML are not among them,
#: since folders often hold such files for other reasons.
TABLE_ENDINGS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".xlsx", ".xls", ".ods", ".parquet")


def image_cases(folder: Path, are_probabilities: bool = False) -> dict[str, Path]:
    """Return a folder's images, by name without the ending."""
    images = images_in(folder, are_probabilities)
    return {_case_name(name): path for name, path in images.items()}


def other_cases(folder: Path, endings: tuple[str, ...]) -> dict[str, Path]:
    """Return a folder's files that have one of these endings, by name without the ending.

    As with images, hidden files are passed over, and subfolders count only in a folder that has no
    such file of its own.
    """
    files = []
    for root, subfolders, names in os.walk(folder):
        wanted = [n for n in names if longest_ending(n, endings) and not n.startswith(".")]
        if STUDY_SIDECAR in names:  # The folder is a fused study, and its summary is no case.
            wanted = [name for name in wanted if name != SUMMARY]
        files += [Path(root, name) for name in wanted]
        # Changing this list in place tells os.walk where to go next.
        subfolders[:] = [] if wanted else [n for n in subfolders if not n.startswith(".")]

    cases: dict[str, Path] = {}
    for file in sorted(files):
        ending = longest_ending(file, endings)
        name = _case_name(file.relative_to(folder).as_posix()[: -len(ending)])
        if name in cases:
            raise InputError(
                f"{folder} has the image {name} twice: {cases[name].name}, {file.name}. Remove one."
            )
        cases[name] = file
    return cases


def plugin_endings() -> tuple[str, ...]:
    """Return the endings that installed kinds and readers claim."""
    of_kinds = [ending for kind in registry.kinds() for ending in kind.endings]
    of_readers = [ending for reader in registry.readers() for ending in reader.endings]
    return (*of_kinds, *of_readers)


def _case_name(name: str) -> str:
    """Compose a name's accents, which file systems store in either of two ways."""
    return normalize("NFC", name)
