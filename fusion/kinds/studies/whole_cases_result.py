"""The result of a study whose cases were each fused on their own."""

import numbers
from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from fusion.core import notices
from fusion.core.text import natural_key
from fusion.kinds.studies.result import BaseStudyResult, StudyPresenter, case_records
from fusion.kinds.studies.runner import StudyRunner
from fusion.report.presenter import ShownTable, presenter_of


@dataclass(kw_only=True, eq=False)
class CasesResult(BaseStudyResult):
    """A study of any kind but label images. `result[image]` reads and fuses that case again."""

    @property
    def raters(self) -> dict[str, dict[str, Any]]:
        """Each rater's number of `images`, and their figures over those cases.

        A figure that is always a whole number is a count, and is added up. Any other number is
        averaged.
        """
        records_by_rater = defaultdict(list)
        for outcome in self.internal.outcomes.values():
            for rater, record in outcome.figures["raters"].items():
                records_by_rater[rater].append(record)
        return {
            rater: _over_cases(records_by_rater[rater])
            for rater in sorted(records_by_rater, key=natural_key)
        }

    def summary(self) -> dict[str, Any]:
        records = case_records(self.internal)
        legend = _shared_legend(self.internal) or {}
        return {"kind": "study", "legend": legend, "images": records, "failed": self.failed}


def _over_cases(records: list[dict[str, Any]]) -> dict[str, Any]:
    """Combine one rater's figures from several cases.

    A figure is left out if it is not a number, or if some of the cases do not have it.
    """
    values_by_figure: dict[str, list[Any]] = defaultdict(list)
    for record in records:
        for name, value in record.items():
            values_by_figure[name].append(value)

    combined: dict[str, Any] = {"images": len(records)}
    for name, values in values_by_figure.items():
        defined = [value for value in values if value is not None]
        are_numbers = all(isinstance(value, numbers.Real) for value in defined)
        if not are_numbers or len(values) < len(records):
            continue
        if not defined:
            combined[name] = None
        elif all(isinstance(value, int) for value in defined):
            combined[name] = sum(defined)
        else:
            combined[name] = fmean(defined)
    return combined


def _shared_legend(runner: StudyRunner) -> dict[str, Any] | None:
    """Join the cases' names of labels. Return None if cases number the labels differently."""
    shared: dict[str, Any] = {}
    pairs = set()
    for outcome in runner.outcomes.values():
        legend = outcome.figures.get("legend")
        if isinstance(legend, dict) and all(isinstance(about, dict) for about in legend.values()):
            shared |= legend
            pairs |= {(value, about.get("name")) for value, about in legend.items()}
    names = {name for _, name in pairs}
    return shared if len(pairs) == len(shared) == len(names) else None


@presenter_of.register(CasesResult)
class CasesPresenter(StudyPresenter[CasesResult]):
    """Describes a study whose method is known only once its cases have been fused."""

    def review(self) -> None:
        """Run the cases if need be, record the methods that they ran, and give their warnings."""
        _record_the_runs(self.result)
        super().review()
        if _shared_legend(self.result.internal) is None:
            with notices.recording(self.result.warnings):
                notices.warn(
                    "The images do not all give the same number to the same name. Go by the "
                    "names, or give one numbering for them all with --label-names."
                )

    def remarks(self) -> list[str]:
        kind = self.result.internal.plan.kind
        return [*super().remarks(), f"Each image was fused on its own, as {kind.name}."]

    def raters_table(self) -> ShownTable:
        header, rows, _ = self.rater_figures()
        caption = "Counts are totals over the images, and other figures are means." if rows else ""
        return ShownTable(header, rows, caption)


def _record_the_runs(result: CasesResult) -> None:
    """Give the study the methods that its cases ran, and the options that they all had."""
    runs = [outcome.figures for outcome in result.internal.outcomes.values()]
    result.method = ", ".join(sorted({run["method"] for run in runs}))
    result.options = _in_common([run["options"] for run in runs])
    result.converged = all(run["converged"] for run in runs)
    result.iterations = max(run["iterations"] for run in runs)
    details = _in_common([run["details"] for run in runs])
    result.details = {key: details[key] for key in ("reason", "fixed_rounds") if key in details}


def _in_common(mappings: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the entries that all the mappings have, with the same value."""
    first, *others = mappings
    return {
        key: value
        for key, value in first.items()
        if all(key in other and other[key] == value for other in others)
    }
