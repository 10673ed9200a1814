"""What a worker does for one case: skip it if it is up to date, and otherwise fuse and write it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fusion.core import notices
from fusion.files import sidecar
from fusion.files.outputs import Outputs
from fusion.files.study_sidecar import STUDY_SIDECAR
from fusion.formats.images.access import is_paired
from fusion.kinds.result import Result, stage_result
from fusion.kinds.studies import bids_output
from fusion.kinds.studies.cache import (
    CACHE,
    RECEIPT,
    digest,
    entry_path,
    read_receipt,
    write_receipt,
)
from fusion.kinds.studies.plan import RESULT
from fusion.report.presenter import presenter_of

# How the hidden folders in which cases are written begin.
_STAGING_PREFIX = ".fusion-image-"


class CaseTask(ABC):
    """The work that gives one case's result. It is pickled, to be sent to a worker."""

    @abstractmethod
    def key(self) -> str | None:
        """Hash all that the result depends on. Return None if a change could go unnoticed."""

    @abstractmethod
    def result(self) -> Result:
        """Make the result."""

    @abstractmethod
    def figures(self, result: Any) -> dict[str, Any]:
        """Return what the study keeps of the result, once its arrays are gone."""

    def other_inputs(self, result: Result) -> list[Path]:
        """Return the files that were read for the result, but that `key` does not cover."""
        return []


@dataclass(frozen=True)
class CaseOutcome:
    """What is known of a case that succeeded.

    Attributes:
        figures: What the task's `figures` gave, as plain values.
        warnings: The warnings that fusing and reviewing the case gave.
        was_up_to_date: Whether an earlier run had already written it.
    """

    figures: dict[str, Any]
    warnings: list[notices.Notice]
    was_up_to_date: bool = False


@dataclass(frozen=True)
class WritingJob:
    """A task, and where its files go.

    Attributes:
        case: The case's name.
        task: Gives its result.
        folder: The study's folder.
        targets: The path of each of its outputs.
        bids_metadata: What goes in its BIDS sidecars, or None if it has none.
    """

    case: str
    task: CaseTask
    folder: Path
    targets: dict[str, Path]
    bids_metadata: dict[str, Any] | None

    def files(self) -> list[Path]:
        """Return every file that the job writes."""
        files = list(self.targets.values())
        if self.bids_metadata is not None:
            files += bids_output.case_sidecars(self.targets).values()
        return files

    def key(self) -> str | None:
        """Hash all that the files depend on. Return None if a change could go unnoticed."""
        if is_paired(self.targets[RESULT]):  # A receipt would not cover the separate data file.
            return None
        task_key = self.task.key()
        if task_key is None:
            return None
        names = {output: path.name for output, path in self.targets.items()}
        return digest(task_key, names, self.bids_metadata)


def measure_case(task: CaseTask) -> CaseOutcome:
    """Fuse a case for its figures and warnings alone."""
    _, outcome = _fused_and_reviewed(task)
    return outcome


def write_case(job: WritingJob) -> CaseOutcome:
    """Fuse a case and write its files, unless they are up to date. They all appear, or none."""
    key = job.key()
    receipt = entry_path(job.folder / CACHE, job.case, RECEIPT)
    if key is not None:
        record = read_receipt(receipt, key, job.files())
        if record is not None:
            warnings = notices.notices_from_json(record["warnings"])
            return CaseOutcome(record["figures"], warnings, was_up_to_date=True)

    result, outcome = _fused_and_reviewed(job.task)
    _write_files(result, job)
    if key is not None:
        record = {"figures": outcome.figures, "warnings": notices.notices_to_json(outcome.warnings)}
        write_receipt(receipt, key, job.files(), job.task.other_inputs(result), record)
    return outcome


def _fused_and_reviewed(task: CaseTask) -> tuple[Result, CaseOutcome]:
    with notices.collecting() as warnings:
        result = task.result()
        presenter_of(result).review()
        figures = sidecar.plain(task.figures(result))
    return result, CaseOutcome(figures, list(dict.fromkeys(warnings)))


def _write_files(result: Result, job: WritingJob) -> None:
    """Write a case's files, and take away the study's sidecar just before they appear."""
    extras = {output: path for output, path in job.targets.items() if output != RESULT}
    with Outputs(result.internal.provenance.files, prefix=_STAGING_PREFIX) as outputs:
        for target in job.targets.values():
            outputs.make_folder(target.parent, parents=True)
        stage_result(result, outputs, job.targets[RESULT], extras)
        if job.bids_metadata is not None:
            bids_output.stage_case_sidecars(
                outputs, job.targets, job.bids_metadata, result.summary()
            )
        # The sidecar vouches for a finished run. It stays until a file changes, so that a run
        # which is refused leaves the earlier result whole.
        (job.folder / STUDY_SIDECAR).unlink(missing_ok=True)
