"""Share a study's cases among the workers, and keep what becomes of each."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fusion.core import notices
from fusion.core.errors import EstimateWarning, FusionError
from fusion.core.result import ResultInternals
from fusion.core.text import counted
from fusion.core.workers import Workers
from fusion.files.staging import clear_abandoned
from fusion.kinds.result import Result
from fusion.kinds.studies import bids_output, output_folder
from fusion.kinds.studies.case_task import (
    CaseOutcome,
    CaseTask,
    WritingJob,
    measure_case,
    write_case,
)
from fusion.kinds.studies.cases import report_failures
from fusion.kinds.studies.plan import StudyPlan

# So many cases have their warnings given one by one. The sidecar has those of all cases.
_MOST_CASES_WARNED_OF = 10


@dataclass(kw_only=True, eq=False)
class StudyRunner(ResultInternals, ABC):
    """Runs a study's cases. A subclass says what the task of each case is.

    No case is run until its files or its figures are asked for, so that a study which is saved
    straight away is run only once.

    Attributes:
        plan: The cases, and the names of their files.
        workers: Where the cases are run.
        warnings: The study's list of warnings, which grows as cases are run.
    """

    plan: StudyPlan = field(repr=False)
    workers: Workers = field(repr=False)
    warnings: list[str] = field(default_factory=list)
    # What became of each case in the latest pass over them.
    _outcomes: dict[str, CaseOutcome] = field(default_factory=dict, repr=False)
    _failures: dict[str, str] = field(default_factory=dict, repr=False)

    @abstractmethod
    def task(self, case: str) -> CaseTask:
        """Return the work that gives a case's result."""

    @abstractmethod
    def case_result(self, case: str) -> Result:
        """Make a case's result in this process, for `study[case]`."""

    @abstractmethod
    def case_record(self, case: str) -> dict[str, Any]:
        """Return what the sidecar says of a case, apart from its file's name."""

    def write_bids_label_tables(self, folder: Path) -> None:
        """Write the dseg.tsv files of a BIDS derivative, if the cases share their labels."""
        return

    @property
    def survivors(self) -> tuple[str, ...]:
        """The cases that have not failed."""
        return tuple(case for case in self.plan.cases if case not in self._failures)

    @property
    def failures(self) -> dict[str, str]:
        """Why each case that could not be read, fused or written failed."""
        return {**self.plan.failed, **self._failures}

    @property
    def up_to_date_count(self) -> int:
        """How many cases the latest `write` found already written."""
        return sum(outcome.was_up_to_date for outcome in self._outcomes.values())

    @property
    def outcomes(self) -> dict[str, CaseOutcome]:
        """The outcome of each case that succeeded. If none has been run yet, they all are now."""
        if not self._outcomes:
            tasks = (self.task(case) for case in self.plan.cases)
            with notices.recording(self.warnings):
                self._keep(self._attempt(measure_case, tasks, "Fusing images"))
        return self._outcomes

    def write(self, folder: Path, extras: dict[str, Path], method: str) -> None:
        """Write the files of every case that is not up to date.

        Args:
            folder: The study's folder, which must exist.
            extras: The folder of each extra output.
            method: The method's name, for the description of a BIDS derivative.
        """
        targets = {case: self.plan.targets(case, folder, extras) for case in self.plan.cases}
        planned = {file for files in targets.values() for file in files.values()}
        earlier = {file for file in self._possible_leftovers(folder) if file.exists()}
        output_folder.note_files(folder, earlier | planned)
        if self.plan.bids_datasets:
            for derivative in output_folder.case_folders(folder, extras):
                bids_output.write_description(derivative, self.plan.bids_datasets, method)
                self.write_bids_label_tables(derivative)

        jobs = (self._writing_job(case, folder, targets[case]) for case in self.plan.cases)
        with notices.recording(self.warnings):
            replies = self._attempt(write_case, jobs, "Writing images")
            for parent in {file.parent for file in planned}:
                clear_abandoned(parent)  # Killed runs and workers leave what they had begun.
            self._keep(replies)
            renewed = {file for case in self.survivors for file in targets[case].values()}
            output_folder.warn_of_stale_files((earlier | planned) - renewed)

    def warn_of_cases(self) -> None:
        """Give the first few cases' warnings, each with the name of its case."""
        warned_of = [case for case, outcome in self.outcomes.items() if outcome.warnings]
        with notices.recording(self.warnings):
            for case in warned_of[:_MOST_CASES_WARNED_OF]:
                for message, category in self.outcomes[case].warnings:
                    notices.warn(f"Image {case}: {message}", category)
            left_out = len(warned_of) - _MOST_CASES_WARNED_OF
            if left_out > 0:
                more = counted(left_out, "more image")
                notices.warn(f"The sidecar has such warnings for {more}.", EstimateWarning)

    def _attempt(
        self, function: Any, jobs: Iterable[Any], stage: str
    ) -> dict[str, CaseOutcome | FusionError]:
        """Run a job for each case, and return each case's outcome or error."""
        replies: Iterable[Any] = self.workers.attempt(function, jobs, stage, len(self.plan.cases))
        return dict(zip(self.plan.cases, replies, strict=True))

    def _keep(self, replies: dict[str, CaseOutcome | FusionError]) -> None:
        """Keep the outcomes, and warn of the errors. Raise if no case succeeded."""
        outcomes = {}
        errors = {}
        for case, reply in replies.items():
            if isinstance(reply, FusionError):
                errors[case] = reply
            else:
                outcomes[case] = reply
        self._failures = report_failures(errors, survivors=len(outcomes))
        self._outcomes = outcomes

    def _writing_job(self, case: str, folder: Path, targets: dict[str, Path]) -> WritingJob:
        # The paths are made absolute, since a worker may have another working folder.
        absolute_targets = {output: path.absolute() for output, path in targets.items()}
        bids = self.plan.cases[case].bids
        metadata = None if bids is None else bids.metadata
        return WritingJob(case, self.task(case), folder.absolute(), absolute_targets, metadata)

    def _possible_leftovers(self, folder: Path) -> set[Path]:
        """Return the files in a study's folder that an earlier run may have written."""
        files = output_folder.files_of_earlier_runs(folder)
        if self.plan.bids_datasets:  # There, extra outputs may lie beside the results.
            for names in self.plan.file_names.values():
                files.update(folder / name for name in names.values())
        return files
