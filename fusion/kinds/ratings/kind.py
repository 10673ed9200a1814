"""The steps of reading, fusing, scoring and reporting tables of ratings."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.interfaces import Observation, run_fields
from fusion.core.ratings import Ratings, ratings_of
from fusion.files.reading import Reading
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import Kind
from fusion.kinds.ratings.calibration.procedure import calibrate_table
from fusion.kinds.ratings.checks import check_raters_output, check_ratings
from fusion.kinds.ratings.compare import left_out_ratings
from fusion.kinds.ratings.declaration import OTHER_ANSWERS, RatingsDeclaration
from fusion.kinds.ratings.grade_result import GradeResult
from fusion.kinds.ratings.observation import RatingTable
from fusion.kinds.ratings.priors import earlier_raters
from fusion.kinds.ratings.result import TableFit, TableResult
from fusion.kinds.ratings.score import LabelPair
from fusion.kinds.ratings.simulate import sample_labels, sample_ratings
from fusion.kinds.result import Result, saved_record, saved_table
from fusion.kinds.run import Run
from fusion.report.page import Section


def saved_answers(saved: Inputs) -> str | None:
    """Return the type of a saved table's labels, if --answers or the table's sidecar gives one."""
    if saved.internal.table is None:
        return None
    return saved.reading.flags.answers or saved_record(saved.internal.first_source).get("answers")


def recall_reading(result: Any, reading: Reading) -> dict[str, Any]:
    """Return what a result's sidecar says, and tell `reading` how the result's input was read.

    If the input's item was joined from several columns, a truth's item is then joined likewise.

    Args:
        result: A `Result`, or a saved one as the user gave it.
        reading: The reading of the result and its truth.
    """
    record = saved_record(result)
    if isinstance(result, Result):
        provenance = result.internal.provenance
        record = {**record, "read": provenance.table_account, "flags": provenance.flags}
    reading.internal.table_account.update(record.get("read", {}))
    return record


class RatingsKind(RatingsDeclaration, Kind):
    """Tables in which raters give each item a class or a grade.

    This kind also serves bare `Ratings`, and any observation of a plugin's that reduces to them.
    """

    observation = Ratings
    result = TableResult

    def read(self, inputs: Inputs) -> RatingTable:
        from fusion.kinds.ratings.read import read_ratings

        table = read_ratings(inputs.internal.required_table(), inputs.reading)
        return replace(table, ratings=with_rater_prior(table.ratings, inputs.reading))

    def check_outputs(
        self, observation: Observation, path: Path, extras: dict[str, Path], inputs: list[Path]
    ) -> None:
        # A plugin's observation may get a result of another class, which has other outputs.
        if isinstance(observation, RatingTable):
            check_raters_output(observation.ratings, extras)
            super().check_outputs(observation, path, extras, inputs)

    def fuse(self, observation: Observation, run: Run) -> Result:
        """Run the method, and make a table of its estimate unless it gave a result itself."""
        ratings = ratings_of(observation)
        assert ratings is not None
        check_ratings(ratings, run)
        estimate = run(observation)
        if isinstance(estimate, Result):
            return estimate
        estimate, calibration = calibrate_table(observation, estimate, run)

        if isinstance(observation, RatingTable):
            table = observation
        else:
            table = RatingTable.with_numbered_items(ratings)
        fit = TableFit(ratings=ratings, estimate=estimate, calibration=calibration, table=table)
        result_type = GradeResult if ratings.ordered else TableResult
        return result_type(internal=fit, **run_fields(estimate))

    def recognises_result(self, saved: Inputs) -> bool:
        return saved.internal.table is not None and saved_answers(saved) not in OTHER_ANSWERS

    def pair(self, result: Any, truth: Any, reading: Reading) -> LabelPair:
        from fusion.kinds.ratings.pairing import table_pair

        record = recall_reading(result, reading)
        return table_pair(saved_table(result, reading), truth, reading, record)

    def usual_evaluators(self, pair: Any) -> tuple[str, ...]:
        if pair.are_grades:
            return "mean-absolute-error", "weighted-kappa", "accuracy"
        return "accuracy", "f-score"

    def left_out(
        self, observation: Any, fuse: Callable[[Observation], Any], options: Mapping[str, Any]
    ) -> float | None:
        ratings = ratings_of(observation)
        if ratings is None or ratings.anonymous:
            return None
        return left_out_ratings(ratings, fuse)

    def agreement(self, one: Any, other: Any, options: Mapping[str, Any]) -> float:
        return float(np.mean(one.labels == other.labels))

    def report(self, result: TableResult, background: Any) -> list[Section]:
        from fusion.kinds.ratings.report import table_sections

        return table_sections(result)

    def sample(self) -> Ratings:
        return sample_ratings(classes=2)

    def sample_pairs(self) -> list[LabelPair]:
        result, truth = sample_labels()
        return [LabelPair(result.ravel(), truth.ravel())]


def with_rater_prior(ratings: Ratings, reading: Reading) -> Ratings:
    """Return the ratings with the confusion counts of --rater-prior, if the user gave it."""
    prior_counts_for = earlier_raters(reading)
    if prior_counts_for is None:
        return ratings
    return replace(ratings, rater_prior=prior_counts_for(ratings))
