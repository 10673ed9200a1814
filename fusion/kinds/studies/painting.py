"""Writing a study's images. Each appears whole, and one that is up to date is left alone."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import OutputError
from fusion.core.estimate import LabelEstimate
from fusion.core.ratings import Ratings
from fusion.files import sidecar
from fusion.files.names import image_ending
from fusion.files.outputs import Outputs
from fusion.formats.images.access import format_of, is_paired
from fusion.kinds.images.result import ImageResult, image_result
from fusion.kinds.ratings.overlaps import Overlaps, VoteGap
from fusion.kinds.studies import bids_out
from fusion.kinds.studies.cache import digest, note_written, written_figures
from fusion.kinds.studies.code_digest import code_digest
from fusion.kinds.studies.observation import OutputName, Study, StudyImage
from fusion.kinds.studies.upkeep import SIDECAR, STAGING, warn_of_stale_files

SUMMARY = "summary.csv"
SUMMARY_COLUMNS = ("image", "status", "file", "raters", "fused", "disputed", "ties", "error")


@dataclass(frozen=True)
class ImageFigures:
    """What is known of an image only once it has been painted."""

    overlaps: Overlaps
    vote_gap: VoteGap
    doubts: list[str]
    details: dict[str, Any]
    was_up_to_date: bool = False

    @classmethod
    def of(cls, result: ImageResult) -> "ImageFigures":
        figures = result._overlaps, result._vote_gap, result._doubts()
        details = {key: value for key, value in result.details.items() if key != "check_volumes"}
        return cls(*figures, sidecar.plain(details))

    def to_json(self) -> Any:
        return sidecar.plain([vars(self.overlaps), vars(self.vote_gap), self.doubts, self.details])

    @classmethod
    def from_json(cls, record: Any) -> "ImageFigures":
        counted, vote_gap, doubts, details = record
        names = tuple(counted["raters"]), tuple(counted["classes"])
        overlaps = Overlaps(*names, np.array(counted["cells"]), np.array(counted["volumes"]))
        return cls(overlaps, VoteGap(**vote_gap), doubts, details, was_up_to_date=True)


@dataclass(frozen=True)
class Painting:
    """What a worker needs to write one image, or with no targets, only to measure it."""

    name: str
    image: StudyImage
    ratings: Ratings
    estimate: LabelEstimate
    method: str
    options: dict[str, Any]
    check_volumes: bool
    targets: dict[str, Path]
    cache: Path

    def key(self) -> str | None:
        """Stands for all that the files depend on."""
        posterior, refine = self.estimate.posterior, code_digest(self.estimate.refine)
        if not (refine and self.image.fingerprint) or is_paired(self.image.ending):
            return None
        ranking = self.estimate.ranking
        return digest(
            *(self.image.fingerprint, self.image.metadata, self.options.get("undecided")),
            *(self.ratings.classes, posterior.data, posterior.indices, posterior.indptr),
            *(refine, list(self.targets), self.check_volumes),
            *(() if ranking is None else (ranking.data, ranking.indices, ranking.indptr)),
        )

    def result(self) -> ImageResult:
        return image_result(
            self.image.load(),
            _ratings=self.ratings,
            _estimate=self.estimate,
            method=self.method,
            options=self.options,
            details={"check_volumes": self.check_volumes},
        )


def measure(job: Painting) -> ImageFigures:
    return ImageFigures.of(job.result())


def paint(job: Painting) -> ImageFigures:
    key, files = job.key(), list(job.targets.values())
    if job.image.metadata is not None:
        files += [sidecar.sidecar_path(job.targets[n]) for n in job.targets if n != "confidence"]
    if key and (kept := written_figures(job.cache, job.name, key, files)):
        with suppress(ValueError):  # figures in another layout are made again
            return ImageFigures.from_json(kept)
    result = job.result()
    maps, figures = result._maps, ImageFigures.of(result)
    with Outputs(prefix=STAGING) as outputs:
        for target in job.targets.values():
            outputs.make_folder(target.parent, parents=True)
        staged = {name: outputs.stage(target) for name, target in job.targets.items()}
        result.write(staged.pop("labels"), **staged)
        if job.image.metadata is not None:
            record = {"Description": "The consensus of several raters.", **job.image.metadata}
            bids_out.write_json(outputs.stage(sidecar.sidecar_path(job.targets["labels"])), record)
            if series := job.targets.get("probabilities"):
                names = [bids_out.label_name(label, maps.legends) for label in result.classes]
                bids_out.write_json(
                    outputs.stage(sidecar.sidecar_path(series)), {**record, "LabelMap": names}
                )
    if key:
        note_written(job.cache, job.name, key, files, figures.to_json())
    return figures


def warn_of_leftovers(
    images: Mapping[str, OutputName], path: Path, extras: dict[str, Path]
) -> None:
    renewed = {f for image in images.values() for f in targets_of(image, path, extras).values()}
    in_bids = (
        path / _file_name(kind, image)
        for image in images.values()
        for kind in ("probabilities", "confidence")
        if image.metadata is not None
    )
    warn_of_stale_files(path, renewed, in_bids)


def targets_of(image: OutputName, path: Path, extras: dict[str, Path]) -> dict[str, Path]:
    folders = {"labels": path, **{name: p for name, p in extras.items() if name != "raters"}}
    return {name: folder / _file_name(name, image) for name, folder in folders.items()}


def _file_name(output: str, image: OutputName) -> str:
    if image.metadata is not None:
        suffix = {"labels": "dseg", "probabilities": "probseg"}.get(output, output)
        return f"{image.stem.removesuffix('dseg')}{suffix}.nii.gz"
    if output == "probabilities":
        return image.stem + ".nii.gz"
    ending = image.ending
    if output == "confidence":
        ending = format_of(ending).fractions_ending or ending
    return image.stem + ending


def is_one_file(study: Study, path: Any) -> bool:
    return bool(image_ending(path)) and len(study.tables) == 1 and not study.failed


def check_study_outputs(
    study: Study, path: Path, extras: dict[str, Path], inputs: list[Path]
) -> None:
    if is_one_file(study, path):
        ImageResult._check_outputs(path, extras, inputs)
    else:
        check_folder_outputs(study.images, path, extras, inputs)


def check_folder_outputs(
    images: Mapping[str, OutputName], path: Path, extras: dict[str, Path], inputs: list[Path]
) -> None:
    ImageResult._check_extras(extras)
    is_bids = any(image.metadata is not None for image in images.values())
    folders = [path, *(folder for name, folder in extras.items() if name != "raters")]
    for folder in folders:
        if image_ending(folder) or folder.suffix.lower() in (".csv", ".json"):
            raise OutputError(f"{folder}: a study's images go in a folder. Name one.")
        if is_bids:
            bids_out.check_derivative_folder(folder)
    files = [file for image in images.values() for file in targets_of(image, path, extras).values()]
    inside = {
        folder / part
        for image in images.values()
        for part in Path(image.stem).parents
        for folder in folders
    }
    others = [extras["raters"]] if "raters" in extras else []
    others += [folder / bids_out.LABELS for folder in set(folders) if is_bids]
    Outputs(inputs).check([*files, *others, path / SIDECAR, path / SUMMARY], new_folders=inside)
    sidecar.check_replaceable(path / SIDECAR)
    with suppress(OSError):
        if not (path / SUMMARY).read_bytes().startswith(",".join(SUMMARY_COLUMNS).encode()):
            raise OutputError(
                f"{path / SUMMARY} would be replaced, but Fusion did not write it. Move it."
            )
