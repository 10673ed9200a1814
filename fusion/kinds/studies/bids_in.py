"""Reading raters from BIDS derivative folders."""

import json
import os
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fusion.core import notices
from fusion.core.errors import InputError, OptionError
from fusion.core.text import counted, listed, natural_key
from fusion.files.reading import Reading, damage_reported, is_path
from fusion.formats.images.label_names import read_legends
from fusion.formats.images.legend import Legend, name_key
from fusion.kinds.studies.observation import Study
from fusion.kinds.studies.read_images import Sources, read_images

_PATTERN = "sub-*/**/*_dseg.nii*"
_NAME = re.compile(r"(sub-[a-zA-Z0-9+]+(?:_[a-z]+-[a-zA-Z0-9+]+)*)_dseg\.nii(\.gz)?")
_RATER_ENTITIES = ("desc", "seg")
# What a derivative must say about its grid, which the result shares with its inputs.
_CARRIED = ("SpatialReference", "Resolution", "Density")

Listings = dict[Path, list[Path]]  # each folder is listed once, however many files it serves


@dataclass(frozen=True)
class _File:
    dataset: str
    root: Path
    path: Path
    entities: dict[str, str]

    def image(self, dropped: tuple[str, ...]) -> str:
        return "_".join(
            f"{key}-{value}" for key, value in self.entities.items() if key not in dropped
        )

    def segmentation(self, dropped: tuple[str, ...]) -> str:
        """Which set of structures it labels, unless seg- names the rater."""
        return "" if "seg" in dropped else self.entities.get("seg", "")

    def companions(self, ending: str, listings: Listings) -> list[Path]:
        """The metadata files that apply by BIDS's inheritance principle, the nearest last."""
        pairs = {f"{key}-{value}" for key, value in self.entities.items()}
        folders = [self.root / part for part in reversed(self.path.relative_to(self.root).parents)]
        for folder in (folder for folder in folders if folder not in listings):
            listings[folder] = sorted(folder.glob("*dseg.*"), key=lambda p: (len(p.name), p.name))
        return [
            path
            for folder in folders
            for path in listings[folder]
            if path.name.split("_")[-1] == f"dseg{ending}"
            and set(path.name.split("_")[:-1]) <= pairs
        ]


def is_bids(source: Any) -> bool:
    return is_path(source) and os.path.isdir(source) and any(Path(source).glob(_PATTERN))  # noqa: PTH112 (never raises)


def read_bids(folders: list[tuple[str, Any]], reading: Reading) -> Study:
    from fusion.kinds.studies.read import known_images  # imports pandas

    for name in sorted({"columns", "repeats"} & reading.flags.given().keys()):
        raise OptionError(f"--{name} does not apply to BIDS folders.")
    if len({Path(folder).resolve() for _, folder in folders}) < len(folders):
        raise InputError("A folder is given twice. Give each once.")
    files = [file for name, folder in sorted(folders) for file in _files(name, Path(folder))]
    dropped = _rater_entities(files, reading.flags.rater_entity)
    by_image: dict[str, dict[str, _File]] = defaultdict(dict)
    for file in files:
        own = [file.entities[key] for key in dropped if key in file.entities]
        is_one_a_folder = len(folders) > 1 and not reading.flags.rater_entity
        rater = (
            file.dataset if is_one_a_folder else "/".join([file.dataset] * (len(folders) > 1) + own)
        )
        other = by_image[file.image(dropped)].setdefault(rater or "unnamed", file)
        if other is not file:
            raise InputError(
                f"{other.path} and {file.path} are one rater's labels of one image. Remove one."
            )
    alone = [image for image, raters in by_image.items() if len(raters) < 2]
    if len(alone) == len(by_image):
        raise InputError(
            f"No two raters have an image in common: {listed(alone)}. Names must match in all but "
            "the entity that names the rater; see --rater-entity."
        )
    if alone:
        notices.warn(f"Only one rater labelled {counted(len(alone), 'image')}: {listed(alone)}.")
    listings: Listings = {}
    by_seg: dict[str, dict[int, Legend]] = {}
    if reading.flags.label_names is None:
        try:
            reading._legends.update(_label_names(files, listings, reading))
        except InputError:  # tables may differ between segmentations, but not within one
            for seg in sorted({file.segmentation(dropped) for file in files}):
                own_files = [file for file in files if file.segmentation(dropped) == seg]
                by_seg[seg] = _label_names(own_files, listings, reading)
    segs = {file.image(dropped): file.segmentation(dropped) for file in files}
    legends = {image: by_seg[seg] for image, seg in segs.items() if by_seg}
    sources: dict[str, Sources] = {
        image: [
            (rater, by_image[image][rater].path)
            for rater in sorted(by_image[image], key=natural_key)
        ]
        for image in sorted(by_image, key=natural_key)
    }
    known = known_images(reading.flags.known, list(sources), reading)
    study = read_images(sources, known, reading, legends=legends)
    # Dataset names in BIDS URIs are kept plain, whatever the folders are called.
    links = {name: f"rater{n}" for n, (name, _) in enumerate(sorted(folders), 1)}
    images = {}
    for image, about in study.images.items():
        given = list(by_image[image].values())
        folder = given[0].path.parent.relative_to(given[0].root).as_posix()
        described = image if "_desc-" in image else f"{image}_desc-consensus"
        metadata = {
            "Sources": [
                f"bids:{links[f.dataset]}:{f.path.relative_to(f.root).as_posix()}" for f in given
            ],
            **_grid_metadata(given, listings),
        }
        images[image] = replace(
            about, stem=f"{folder}/{described}_dseg", ending=".nii.gz", metadata=metadata
        )
    datasets = {links[name]: Path(folder).absolute() for name, folder in folders}
    return replace(study, images=images, datasets=datasets, legends_by_seg=by_seg)


def _files(dataset: str, root: Path) -> list[_File]:
    found = []
    for path in sorted(root.glob(_PATTERN)):
        if any(part.startswith(".") for part in path.relative_to(root).parts):
            continue
        if not (name := _NAME.fullmatch(path.name)):
            notices.warn(f"Left out {path}, which is not a BIDS name.")
            continue
        entities = dict(pair.split("-") for pair in name[1].split("_"))
        found.append(_File(dataset, root, path, entities))
    if not found:
        raise InputError(f"{root} has no files with names like sub-01_desc-name_dseg.nii.gz.")
    return found


def _rater_entities(files: list[_File], stated: str | None) -> tuple[str, ...]:
    """The entities that tell raters apart, rather than images."""
    if stated:
        return (stated,)
    datasets = {file.dataset for file in files}
    if len(datasets) > 1:
        # One that has a single value in each folder, but not the same one, only names the folder.
        return tuple(
            key
            for key in _RATER_ENTITIES
            if len({(file.dataset, file.entities.get(key)) for file in files}) == len(datasets)
            and len({file.entities.get(key) for file in files}) > 1
        )
    varying = tuple(
        key
        for key in _RATER_ENTITIES
        if max(Counter(file.image((key,)) for file in files).values()) > 1
    )
    if len(varying) > 1:
        raise InputError("Both desc- and seg- vary. Say which names the rater with --rater-entity.")
    return varying


def _label_names(files: list[_File], listings: Listings, reading: Reading) -> dict[int, Legend]:
    """From the dseg.tsv files, which must agree on what each number means."""
    tables = dict.fromkeys(
        path for file in files for path in file.companions(".tsv", listings)[-1:]
    )
    shared: dict[int, Legend] = {}
    for table in tables:
        own = read_legends(table, reading)
        used = {name_key(legend.name) for legend in shared.values()}
        for value, legend in own.items() if shared else ():
            key = name_key(legend.name)
            if value and (name_key(shared[value].name) != key if value in shared else key in used):
                raise InputError(
                    f"{table} gives '{legend.name}' the number {value}, but the other dseg.tsv "
                    "files do not. Renumber the images alike or, if the numbers do mean the same, "
                    "choose the names with --label-names."
                )
        shared = {**own, **shared}
    return shared


def _grid_metadata(files: list[_File], listings: Listings) -> dict[str, Any]:
    found: dict[str, Any] = {} if "space" in files[0].entities else {"SpatialReference": "orig"}
    for path in (path for file in reversed(files) for path in file.companions(".json", listings)):
        try:
            with damage_reported(path, "JSON"):
                record = json.loads(path.read_bytes())
                found |= {key: record[key] for key in _CARRIED if key in record}
        except InputError as error:
            notices.warn(str(error))
    return found
