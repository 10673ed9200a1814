"""Many images' probabilities. Each image is read, fused and written on its own, by a worker."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

from fusion.core import notices
from fusion.core.errors import FusionError, OptionError
from fusion.core.flags import Flags
from fusion.core.interfaces import Feature, Fuser, Observation
from fusion.core.running import Context, Run
from fusion.core.text import counted, listed, natural_key
from fusion.files import sidecar
from fusion.files.outputs import Outputs
from fusion.files.reading import Reading
from fusion.files.staging import clear_abandoned
from fusion.formats.tables.writing import write_table
from fusion.kinds.f_score import mean_of
from fusion.kinds.probabilities.fusing import fuse_probabilities
from fusion.kinds.probabilities.observation import Probabilities
from fusion.kinds.probabilities.read import read_probabilities
from fusion.kinds.probabilities.result import ProbabilityResult
from fusion.kinds.result import Result, Shown, as_frame
from fusion.kinds.studies import painting, upkeep
from fusion.kinds.studies.observation import OutputName, report_failures
from fusion.kinds.studies.painting import SUMMARY, SUMMARY_COLUMNS
from fusion.kinds.studies.read_images import Sources


@dataclass(frozen=True, eq=False)
class ProbabilityStudy(Observation):
    kind: ClassVar[str] = "studies of probabilities"

    sources: dict[str, Sources]
    images: dict[str, OutputName]
    flags: Flags
    failed: dict[str, str] = field(default_factory=dict)

    def read(self, image: str) -> Probabilities:
        return read_probabilities(self.sources[image], Reading(self.flags))

    def features(self) -> frozenset[Feature]:
        return frozenset({"soft"})

    def reduced(self) -> Probabilities:
        """A method is given one image at a time, and the first stands for all."""
        return self.read(next(iter(self.images)))


@dataclass(frozen=True)
class _Job:
    image: str
    sources: Sources
    flags: Flags
    fuser: Fuser
    options: dict[str, Any]
    context: Context
    targets: dict[str, Path]

    def result(self) -> Result:
        reading = Reading(self.flags)
        run = Run(self.fuser, self.options, self.context, reading)
        return fuse_probabilities(read_probabilities(self.sources, reading), run)


def _work(job: _Job) -> dict[str, Any]:
    """Write an image's files, if there are targets, and return its part of the sidecar."""
    with notices.about(f"Image {job.image}"):
        result = job.result()
        result._review()
        with Outputs(prefix=upkeep.STAGING) as outputs:
            for target in job.targets.values():
                outputs.make_folder(target.parent, parents=True)
            if staged := {name: outputs.stage(target) for name, target in job.targets.items()}:
                result.write(staged.pop("labels"), **staged)
    return sidecar.plain({**result.summary(), **result._run(), "raters": result._rater_records()})


@dataclass(kw_only=True, eq=False)
class ProbabilityStudyResult(Result):
    """`result[image]` reads and fuses that image again."""

    extra_outputs: ClassVar[tuple[str, ...]] = ProbabilityResult.extra_outputs

    _study: ProbabilityStudy = field(repr=False)
    _using: Run = field(repr=False)
    _records: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)
    _unwritten: dict[str, str] = field(default_factory=dict, repr=False)

    @property
    def images(self) -> tuple[str, ...]:
        """The images that did not fail."""
        return tuple(image for image in self._study.images if image not in self._unwritten)

    @property
    def failed(self) -> dict[str, str]:
        """Why each image that could not be read, fused or written failed."""
        return {**self._study.failed, **self._unwritten}

    def __getitem__(self, image: str) -> Result:
        if image not in self._study.images:
            raise OptionError(f"The study has no image {image!r}. It has {listed(self.images)}.")
        with notices.muted():
            return replace(self._job(image, {}).result(), _provenance=self._provenance)

    def _job(self, image: str, targets: dict[str, Path]) -> _Job:
        run, study = self._using, self._study
        return _Job(
            image,
            study.sources[image],
            study.flags,
            run.fuser,
            {**run.options},
            run.context,
            targets,
        )

    def _work_through(self, targets: dict[str, dict[str, Path]]) -> None:
        jobs = [self._job(image, targets.get(image, {})) for image in self._study.images]
        with notices.recording(self.warnings):
            found = self._using.context._workers.attempt(_work, jobs, "Fusing images", len(jobs))
            outcomes = dict(zip(self._study.images, found, strict=True))
            failures = {i: o for i, o in outcomes.items() if isinstance(o, FusionError)}
            self._unwritten = report_failures(failures, len(jobs) - len(failures))
        self._records = {i: o for i, o in outcomes.items() if not isinstance(o, FusionError)}
        last = self._records[self.images[-1]]
        self.method, self.options = last["method"], last["options"]
        self.details = {key: last["details"][key] for key in ["reason"] if key in last["details"]}

    def _review(self) -> None:
        if not self._records:
            self._work_through({})

    @property
    def raters(self) -> dict[str, dict[str, Any]]:
        """Each rater's mean Dice with the results, and their voxels in all."""
        self._review()
        found: dict[str, list[Any]] = {}
        for record in self._records.values():
            for rater, figures in record["raters"].items():
                found.setdefault(rater, []).append(figures)
        return {
            rater: {
                "images": len(own),
                "dice": mean_of(figures["dice"] for figures in own),
                "volume": sum(figures["volume"] for figures in own),
            }
            for rater, own in sorted(found.items(), key=lambda pair: natural_key(pair[0]))
        }

    def _failures(self) -> dict[str, str]:
        return self.failed

    def _headline(self) -> list[str]:
        return [
            counted(len(self.images), "image"),
            *[f"{len(self.failed):,} failed"] * bool(self.failed),
        ]

    def _summary_columns(self) -> dict[str, list[Any]]:
        rows = {
            image: {**record, "status": "done", "raters": len(record["raters"])}
            for image, record in self.summary()["images"].items()
        }
        rows |= {image: {"status": "failed", "error": why} for image, why in self.failed.items()}
        ordered = [{"image": image, **rows[image]} for image in sorted(rows, key=natural_key)]
        return {name: [row.get(name) for row in ordered] for name in SUMMARY_COLUMNS}

    def _shown_parts(self) -> Shown:
        header, columns = ["image", "status", "raters", "ties"], self._summary_columns()
        return (
            header,
            sorted(
                zip(*map(columns.__getitem__, header), strict=True), key=lambda r: r[1] == "done"
            ),
            "",
        )

    def to_frame(self) -> Any:
        """A row for each image, as in summary.csv."""
        return as_frame(self._summary_columns())

    def summary(self) -> dict[str, Any]:
        self._review()
        names = self._study.images
        images = {
            image: {"file": names[image].stem + names[image].ending, **record}
            for image, record in self._records.items()
        }
        legend = {v: of for record in images.values() for v, of in record["legend"].items()}
        return {"kind": "study", "legend": legend, "images": images, "failed": self.failed}

    def write(self, path: Path, **extras: Path) -> None:
        raise NotImplementedError("A study's images are committed one by one.")

    def save(self, path: Any, **extras: Any) -> None:
        with upkeep.claimed(Path(path)):
            super().save(path, **extras)

    def _check(self, path: Path, extras: dict[str, Path]) -> None:
        painting.check_folder_outputs(self._study.images, path, extras, self._provenance.files)

    def _stage(self, outputs: Outputs, path: Path, extras: dict[str, Path]) -> Path:
        images, folders = self._study.images, {n: f.absolute() for n, f in extras.items()}
        for folder in (path, *folders.values()):
            outputs.make_folder(folder)
        with notices.recording(self.warnings):
            painting.warn_of_leftovers(images, path, extras)
        (path / upkeep.SIDECAR).unlink(missing_ok=True)
        targets = {
            i: painting.targets_of(name, path.absolute(), folders) for i, name in images.items()
        }
        self._work_through(targets)
        for folder in {file.parent for files in targets.values() for file in files.values()}:
            clear_abandoned(folder)
        write_table(outputs.stage(path / SUMMARY), self._summary_columns())
        return path / upkeep.SIDECAR
