"""`agree`: how well the raters agree with each other."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fusion.agreement.assessment import Assessment, Request, assess
from fusion.agreement.presenting import agreement_notes, leading_figures, table_columns
from fusion.core import notices, registry
from fusion.core.errors import InputError, OptionError
from fusion.core.execution import Execution
from fusion.core.flags import Flags, as_typed, split_flags
from fusion.core.options import merged_options, option_names
from fusion.core.running import Context, check_seed
from fusion.core.statistic import AgreementFigure
from fusion.core.text import choices, listed
from fusion.core.workers import working
from fusion.files.outputs import Outputs
from fusion.files.reading import PathLike, Reading
from fusion.formats.tables.account import account_sentence
from fusion.formats.tables.writing import check_table_name, write_table
from fusion.keywords import showing_flags
from fusion.kinds.inputs import Purpose
from fusion.kinds.rater_names import name_sources
from fusion.kinds.recognising import read_inputs
from fusion.kinds.reporting import check_report_path
from fusion.kinds.result import as_frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class AgreementInternals:
    """What Fusion's own modules need of an `Agreement`.

    Attributes:
        assessment: The figures, and how to present them.
        how_read: A sentence on which columns played which role, if the input was a table.
        files: The inputs, which no output may replace.
    """

    assessment: Assessment
    how_read: list[str]
    files: list[Path]


@dataclass(frozen=True, repr=False)
class Agreement:
    """How well the raters agree. Index it by a statistic's name to get its overall figure.

    Attributes:
        figures: Every figure: overall, and for each image, label and pair of raters.
        notes: Sentences that help in reading the figures, and that say why any is undefined.
        warnings: The text of each warning that the run gave.
        failed: Why each case of a study that could not be measured failed.
    """

    figures: list[AgreementFigure]
    notes: list[str]
    warnings: list[str]
    failed: dict[str, str]
    internal: AgreementInternals

    def __repr__(self) -> str:
        leading = leading_figures(self.internal.assessment)
        return f"<Agreement, {', '.join(line for line, _ in leading)}>"

    def __iter__(self) -> Iterator[str]:
        """Yield the names of the statistics that have an overall figure."""
        return (figure.statistic for figure in self.figures if figure.is_overall)

    def __getitem__(self, statistic: str) -> AgreementFigure:
        overall = {figure.statistic: figure for figure in self.figures if figure.is_overall}
        if statistic not in overall:
            raise OptionError(
                f"There is no overall figure '{statistic}'. There are: {listed(overall, 20)}. "
                "Those of pairs and labels are in `figures` and `to_frame()`."
            )
        return overall[statistic]

    def to_frame(self) -> "pd.DataFrame":
        """Return the table as a data frame, with a row for each figure."""
        return as_frame(table_columns(self.figures))

    def save(self, path: PathLike) -> None:
        """Write the table.

        Args:
            path: A file that ends in .csv or .tsv.
        """
        _write(self, Path(path), None)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page about the figures.

        Args:
            path: The page. Its name must end in .html.
        """
        _write(self, None, Path(path))


@showing_flags("agree")
def agree(
    inputs: Any,
    *,
    options: Mapping[str, Any] | None = None,
    flags: Mapping[str, Any] | None = None,
    seed: int = 0,
    output: PathLike | None = None,
    report: PathLike | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    executor: Any = None,
    **keywords: Any,
) -> Agreement:
    """Measure how well the raters agree with each other, with 95% intervals.

    Args:
        inputs: The raters' answers, as for `fuse`.
        options: Options, such as `radius` for clicks. Each goes to every statistic that has it.
        flags: The flags. Use this if a plugin's flag has the name of an option.
        seed: The seed of the bootstrap.
        output: Where to save the table. The path is checked before the work starts.
        report: Where to write an HTML report.
        jobs, scheduler, executor: The workers that share a study's cases, as for `fuse`.
        **keywords: Flags that describe the data, such as `answers`, and options.

    Raises:
        FusionError: The input, an option or an output path is unusable.

    Example:
        >>> import pandas as pd
        >>> import fusion
        >>> grades = pd.DataFrame(
        ...     {"case": list("abcdef"), "ann": [1, 2, 3, 3, 2, 1], "bo": [1, 2, 3, 2, 2, 1]}
        ... )
        >>> agreement = fusion.agree(grades, wide=True, answers="ordinal")
        >>> round(agreement["percent-agreement"].value, 2)
        0.83
    """
    check_seed(seed)
    table_path = None if output is None else Path(output)
    page_path = None if report is None else Path(report)
    warnings: list[str] = []
    with notices.recording(warnings), ExitStack() as held:
        given_flags, given_options = _flags_and_options(options, flags, keywords)
        _check_paths(table_path, page_path, [])
        workers = held.enter_context(working(jobs, scheduler, executor))
        execution = Execution(workers, until_saved=held)
        reading = Reading(given_flags)
        reading.internal.is_for_fusing = False
        purpose = Purpose((), execution, seed=seed, needs_raters=True)
        if given_flags.tallies and isinstance(inputs, np.ndarray):
            raise InputError("Give the tallies as a data frame, as in pandas.DataFrame(counts).")
        observation = read_inputs(name_sources(inputs), reading, purpose)
        _check_paths(table_path, page_path, reading.files)
        assessment = assess(observation, Request(given_options, Context(seed, internal=execution)))

    account = reading.internal.table_account
    how_read = [account_sentence(account)] if account else []
    agreement = Agreement(
        figures=assessment.figures,
        notes=agreement_notes(assessment),
        warnings=warnings,
        failed=assessment.failures,
        internal=AgreementInternals(assessment, how_read, reading.files),
    )
    _write(agreement, table_path, page_path)
    return agreement


def _flags_and_options(
    options: Mapping[str, Any] | None, flags: Mapping[str, Any] | None, keywords: Mapping[str, Any]
) -> tuple[Flags, dict[str, Any]]:
    """Sort a call's arguments into the flags and the options, and refuse those of `fuse` alone."""
    statistics = registry.statistics()
    declared = {name for statistic in statistics for name in option_names(statistic)}
    given_flags, other_keywords = split_flags(keywords, flags, declared)
    refused = given_flags.given().keys() - registry.flags_of(registry.kinds(), "agree")
    if refused:
        raise OptionError(f"{as_typed(min(refused))} does not apply to agree.")
    merged = merged_options(options, other_keywords)
    given_options = {name.replace("-", "_"): value for name, value in merged.items()}
    unknown = given_options.keys() - declared
    if unknown:
        name = min(unknown)
        valid = [*declared, *registry.flags_of(registry.kinds(), "agree")]
        raise OptionError(f"agree has no flag or option '{name}'. {choices(name, valid)}")
    return given_flags, given_options


def _check_paths(table: Path | None, page: Path | None, inputs: list[Path]) -> None:
    if table is not None:
        check_table_name(table)
        Outputs(inputs).check([table])
    if page is not None:
        check_report_path(page, inputs, [])


def _write(agreement: Agreement, table: Path | None, page: Path | None) -> None:
    """Write the table, the report or both. Neither appears unless both can."""
    internal = agreement.internal
    _check_paths(table, page, internal.files)
    with Outputs(internal.files) as outputs:
        if table is not None:
            write_table(outputs.stage(table), table_columns(agreement.figures))
        if page is not None:
            from fusion.agreement.page import agreement_page  # imports matplotlib

            notes = [*agreement.notes, *internal.how_read]
            html = agreement_page(internal.assessment, notes, agreement.warnings)
            outputs.stage(page).write_text(html, encoding="utf-8")
