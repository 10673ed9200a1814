"""What the result of every study has: its cases, its failures, and a folder to be saved in."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from fusion.core.errors import OptionError
from fusion.core.result import internal_field
from fusion.core.text import counted, listed, natural_key
from fusion.files.outputs import Outputs
from fusion.files.reading import PathLike
from fusion.files.study_sidecar import STUDY_SIDECAR
from fusion.formats.tables.writing import write_table
from fusion.kinds.output_checks import RATERS
from fusion.kinds.result import Result, as_frame, given_paths, stage_records
from fusion.kinds.studies import output_folder
from fusion.kinds.studies.output_folder import SUMMARY, SUMMARY_COLUMNS
from fusion.kinds.studies.plan import RESULT
from fusion.kinds.studies.runner import StudyRunner
from fusion.report.presenter import Presenter, ShownTable, presenter_of

if TYPE_CHECKING:
    import pandas as pd

# The counts in a case's record that the summary shows, if the case's kind has them.
_COUNTS = ("fused", "disputed", "ties", "differ_from_vote")


@dataclass(kw_only=True, eq=False)
class BaseStudyResult(Result):
    """A fused study. `result[image]` reads that case's inputs again, and gives its result."""

    internal: StudyRunner = internal_field()

    @property
    def images(self) -> tuple[str, ...]:
        """The names of the cases that did not fail."""
        return self.internal.survivors

    @property
    def failed(self) -> dict[str, str]:
        """Why each case that could not be read, fused or written failed."""
        return self.internal.failures

    def __getitem__(self, image: str) -> Result:
        if image not in self.internal.plan.cases:
            raise OptionError(f"The study has no image {image!r}. It has {listed(self.images)}.")
        result = self.internal.case_result(image)
        result.warnings = self.warnings
        result.internal.provenance = self.internal.provenance
        return result

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each case, as in summary.csv."""
        return as_frame(summary_columns(self.internal, SUMMARY_COLUMNS))

    def write(self, path: Path, **extras: Path) -> None:
        """Refuse, since a study's cases are committed one by one. Use `save`."""
        raise NotImplementedError("A study's images are committed one by one. Use `save`.")

    def save(self, path: PathLike, **extras: PathLike | None) -> None:
        """Write a folder with a file for each case, summary.csv and the sidecar fusion.json.

        Each case's files appear whole, and those that are up to date are left alone. The sidecar
        comes last, so it marks a finished run.

        Args:
            path: The folder. For a study of one case it may instead name that case's file.
            **extras: A folder for each extra output that is wanted, or for `raters` a table.
        """
        folder = Path(path)
        runner = self.internal
        if output_folder.is_saved_as_one_file(runner.plan, folder):
            presenter_of(self).review()
            self[self.images[0]].save(path, **extras)
            return

        extra_paths = given_paths(extras)
        inputs = runner.provenance.files
        with output_folder.claimed(folder):
            output_folder.check_study_outputs(runner.plan, folder, extra_paths, inputs)
            with Outputs(inputs) as outputs:
                for case_folder in output_folder.case_folders(folder, extra_paths):
                    outputs.make_folder(case_folder)
                runner.write(folder, extra_paths, self.method)
                presenter_of(self).review()
                summary = summary_columns(runner, SUMMARY_COLUMNS)
                write_table(outputs.stage(folder / SUMMARY), summary)
                stage_records(self, outputs, folder / STUDY_SIDECAR, extra_paths.get(RATERS))


def case_records(runner: StudyRunner) -> dict[str, dict[str, Any]]:
    """Return what the sidecar says of each case that succeeded."""
    return {
        case: {"file": runner.plan.file_names[case][RESULT], **runner.case_record(case)}
        for case in runner.outcomes
    }


def summary_columns(runner: StudyRunner, names: Sequence[str]) -> dict[str, list[Any]]:
    """Return these columns of the summary, which has a row for each case in order of name."""
    rows: dict[str, dict[str, Any]] = {}
    for case, record in case_records(runner).items():
        counts = {
            name: int(record[name])
            for name in _COUNTS
            if isinstance(record.get(name), numbers.Integral)
        }
        rows[case] = {
            "image": case,
            "status": "done",
            "file": runner.plan.file_names[case][RESULT],
            "raters": runner.plan.cases[case].rater_count,
            **counts,
        }
    for case, reason in runner.failures.items():
        rows[case] = {"image": case, "status": "failed", "error": reason}
    order = sorted(rows, key=natural_key)
    return {name: [rows[case].get(name) for case in order] for name in names}


StudyT = TypeVar("StudyT", bound=BaseStudyResult, covariant=True)


@presenter_of.register(BaseStudyResult)
class StudyPresenter(Presenter[StudyT]):
    """Describes a study by its cases."""

    def prepare(self) -> None:
        self.result.internal.warnings = self.result.warnings

    def review(self) -> None:
        self.result.internal.warn_of_cases()

    def failures(self) -> dict[str, str]:
        return self.result.failed

    def headline(self) -> list[str]:
        runner = self.result.internal
        facts = [counted(len(runner.survivors), "image")]
        if runner.up_to_date_count:
            facts.append(f"{runner.up_to_date_count:,} up to date already")
        if runner.failures:
            facts.append(f"{len(runner.failures):,} failed")
        return facts

    def parts_table(self) -> ShownTable:
        """Return a row for each case, the failed ones first, with the counts that its kind has."""
        names = ["image", "status", "raters", "disputed", "ties", "differ_from_vote"]
        columns = summary_columns(self.result.internal, names)
        header = [name for name in names if any(cell is not None for cell in columns[name])]
        rows = list(zip(*(columns[name] for name in header), strict=True))
        if len(rows) < 2:
            return ShownTable()
        status = header.index("status")
        return ShownTable(header, sorted(rows, key=lambda row: row[status] == "done"))
