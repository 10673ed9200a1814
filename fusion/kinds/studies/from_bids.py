"""Find a study's cases in BIDS derivative folders.

A BIDS file's name is a row of entities, as in sub-01_desc-ann_dseg.nii.gz. Some entities tell the
raters apart. The others make up the name of the case.
"""

import json
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fusion.core import notices
from fusion.core.errors import InputError, OptionError
from fusion.core.text import counted, listed, natural_key
from fusion.files.reading import Reading, damage_reported
from fusion.kinds.studies.cases import BidsDetails, Case, CaseList
from fusion.kinds.studies.declaration import BIDS_PATTERN

_NAME = re.compile(r"(sub-[a-zA-Z0-9+]+(?:_[a-z]+-[a-zA-Z0-9+]+)*)_dseg\.nii(\.gz)?")
# The entities that may name a rater.
_RATER_ENTITIES = ("desc", "seg")
# What a derivative must say about its grid, which the result shares with its inputs.
_GRID_METADATA = ("SpatialReference", "Resolution", "Density")


@dataclass(frozen=True)
class _File:
    """One segmentation, in the folder `root`, which the user's inputs name `dataset`."""

    dataset: str
    root: Path
    path: Path
    entities: dict[str, str]

    @property
    def relative_path(self) -> Path:
        return self.path.relative_to(self.root)

    def name_without(self, dropped: tuple[str, ...]) -> str:
        """Join the file's entities, leaving some out."""
        kept = [f"{key}-{value}" for key, value in self.entities.items() if key not in dropped]
        return "_".join(kept)


class _MetadataFiles:
    """Finds the metadata files that apply to a segmentation. It lists each folder only once."""

    def __init__(self) -> None:
        self._listings: dict[Path, list[Path]] = {}

    def of(self, file: _File, ending: str) -> list[Path]:
        """Return the files that apply by BIDS's inheritance principle, with the nearest last."""
        entities = {f"{key}-{value}" for key, value in file.entities.items()}
        applying = []
        for folder in reversed(file.relative_path.parents):
            for path in self._listing(file.root / folder):
                *its_entities, suffix = path.name.split("_")
                if suffix == f"dseg{ending}" and entities.issuperset(its_entities):
                    applying.append(path)
        return applying

    def _listing(self, folder: Path) -> list[Path]:
        if folder not in self._listings:
            # A longer name has more entities, and so applies more narrowly.
            paths = sorted(folder.glob("*dseg.*"), key=lambda path: (len(path.name), path.name))
            self._listings[folder] = paths
        return self._listings[folder]


def cases_in_bids(folders: list[tuple[str, Path]], reading: Reading) -> CaseList:
    """List the cases in one BIDS folder of several raters, or in a folder for each rater."""
    for name in ("columns", "repeats"):
        if name in reading.flags.given():
            raise OptionError(f"--{name} does not apply to BIDS folders.")
    folders = sorted(folders)
    files = [file for dataset, folder in folders for file in _files_in(dataset, folder)]
    stated_entity = reading.flags.rater_entity
    rater_entities = (stated_entity,) if stated_entity else _guess_rater_entities(files)

    files_by_case: dict[str, dict[str, _File]] = defaultdict(dict)
    for file in files:
        rater = _rater_name(file, rater_entities, len(folders) > 1, bool(stated_entity))
        other = files_by_case[file.name_without(rater_entities)].setdefault(rater, file)
        if other is not file:
            raise InputError(
                f"{other.path} and {file.path} are one rater's labels of one image. Remove one."
            )
    _check_cases_are_shared(files_by_case)

    # Datasets' names in BIDS URIs are kept plain, whatever the folders are called.
    links = {dataset: f"rater{number}" for number, (dataset, _) in enumerate(folders, 1)}
    metadata_files = _MetadataFiles()
    cases = {}
    for name in sorted(files_by_case, key=natural_key):
        by_rater = files_by_case[name]
        sources = [(rater, by_rater[rater].path) for rater in sorted(by_rater, key=natural_key)]
        details = _details(name, list(by_rater.values()), rater_entities, links, metadata_files)
        cases[name] = Case(name, sources, bids=details)
    datasets = {links[dataset]: folder.absolute() for dataset, folder in folders}
    return CaseList(cases, reading.flags.changed(rater_entity=None), bids_datasets=datasets)


def _files_in(dataset: str, root: Path) -> list[_File]:
    """List a BIDS folder's segmentations, with a warning for each whose name is not valid."""
    files = []
    for path in sorted(root.glob(BIDS_PATTERN)):
        if any(part.startswith(".") for part in path.relative_to(root).parts):
            continue
        match = _NAME.fullmatch(path.name)
        if match is None:
            notices.warn(f"Left out {path}, which is not a BIDS name.")
            continue
        entities = dict(entity.split("-") for entity in match[1].split("_"))
        files.append(_File(dataset, root, path, entities))
    if not files:
        raise InputError(f"{root} has no files with names like sub-01_desc-name_dseg.nii.gz.")
    return files


def _guess_rater_entities(files: list[_File]) -> tuple[str, ...]:
    """Return the entities that tell raters apart, rather than cases."""
    if len({file.dataset for file in files}) > 1:
        return tuple(key for key in _RATER_ENTITIES if _names_the_folder(key, files))
    varying = tuple(key for key in _RATER_ENTITIES if _varies_within_a_case(key, files))
    if len(varying) > 1:
        raise InputError("Both desc- and seg- vary. Say which names the rater with --rater-entity.")
    return varying


def _names_the_folder(key: str, files: list[_File]) -> bool:
    """Tell whether an entity has a single value in each folder, but not the same one in all."""
    datasets = {file.dataset for file in files}
    values = {file.entities.get(key) for file in files}
    pairs = {(file.dataset, file.entities.get(key)) for file in files}
    return len(pairs) == len(datasets) and len(values) > 1


def _varies_within_a_case(key: str, files: list[_File]) -> bool:
    """Tell whether some files' names differ in this entity alone."""
    names = Counter(file.name_without((key,)) for file in files)
    return max(names.values()) > 1


def _rater_name(
    file: _File, rater_entities: tuple[str, ...], has_several_folders: bool, is_stated: bool
) -> str:
    """Name a file's rater by its folder, by its entities, or with --rater-entity by both."""
    parts = [file.dataset] if has_several_folders else []
    if is_stated or not has_several_folders:
        parts += [file.entities[key] for key in rater_entities if key in file.entities]
    return "/".join(parts) or "unnamed"


def _check_cases_are_shared(files_by_case: dict[str, dict[str, _File]]) -> None:
    alone = [name for name, by_rater in files_by_case.items() if len(by_rater) < 2]
    if len(alone) == len(files_by_case):
        raise InputError(
            f"No two raters have an image in common: {listed(alone)}. Names must match in all but "
            "the entity that names the rater; see --rater-entity."
        )
    if alone:
        notices.warn(f"Only one rater labelled {counted(len(alone), 'image')}: {listed(alone)}.")


def _details(
    name: str,
    files: list[_File],
    rater_entities: tuple[str, ...],
    links: dict[str, str],
    metadata_files: _MetadataFiles,
) -> BidsDetails:
    """Gather what one case's result needs in order to be a BIDS derivative."""
    first = files[0]
    described_name = name if "_desc-" in name else f"{name}_desc-consensus"
    uris = [f"bids:{links[file.dataset]}:{file.relative_path.as_posix()}" for file in files]
    nearest_tables = [path for file in files for path in metadata_files.of(file, ".tsv")[-1:]]
    return BidsDetails(
        stem=f"{first.relative_path.parent.as_posix()}/{described_name}_dseg",
        metadata={"Sources": uris, **_grid_metadata(files, metadata_files)},
        segmentation="" if "seg" in rater_entities else first.entities.get("seg", ""),
        label_tables=nearest_tables,
    )


def _grid_metadata(files: list[_File], metadata_files: _MetadataFiles) -> dict[str, Any]:
    """Read what the raters' sidecars say about the grid. The first rater's has the last word."""
    metadata: dict[str, Any] = {}
    if "space" not in files[0].entities:
        metadata["SpatialReference"] = "orig"
    for file in reversed(files):
        for path in metadata_files.of(file, ".json"):
            try:
                with damage_reported(path, "JSON"):
                    record = json.loads(path.read_bytes())
                    metadata |= {key: record[key] for key in _GRID_METADATA if key in record}
            except InputError as error:
                notices.warn(str(error))
    return metadata
