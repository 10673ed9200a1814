"""The kind for tables of classes or grades, and the flags that all tables of answers share."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np

from fusion.core.declarations import Flag
from fusion.core.interfaces import Observation, run_fields
from fusion.core.ratings import Ratings, ratings_of
from fusion.files.reading import Reading
from fusion.formats import help_panels
from fusion.formats.tables.flags import IGNORE, REPEATS, ZOONIVERSE_FLAGS
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import Kind
from fusion.kinds.ratings.checks import check_ratings
from fusion.kinds.ratings.compare import left_out_ratings
from fusion.kinds.ratings.grade_result import GradeResult
from fusion.kinds.ratings.observation import RatingTable
from fusion.kinds.ratings.priors import earlier_raters
from fusion.kinds.ratings.result import TableFit, TableResult
from fusion.kinds.ratings.score import LabelPair
from fusion.kinds.ratings.simulate import sample_labels, sample_ratings
from fusion.kinds.result import Result, saved_record, saved_table
from fusion.kinds.run import Run
from fusion.report.page import Section

UNLABELLED = Flag(
    "unlabelled",
    str,
    "The value that marks a voxel or an item as not labelled.",
    "VALUE",
    panel=help_panels.PARTIAL,
    aliases=("unlabeled",),
)
KNOWN = Flag(
    "known",
    object,
    "True labels that are already known: an image, or a table of item,label or of image,path.",
    "TRUTH",
    panel=help_panels.PARTIAL,
)
_RATER_PRIOR = Flag(
    "rater_prior",
    object,
    "Use the raters' performance in an earlier run as a prior.",
    "EARLIER.json",
    panel=help_panels.PARTIAL,
)
ANSWERS = Flag(
    "answers",
    Literal["classes", "ordinal", "numbers", "sets"],
    "Say what a table's labels are: classes, ordinal, numbers or sets. The default is classes.",
    "TYPE",
    panel=help_panels.ANSWERS,
)
_GRADES = Flag(
    "grades",
    object,
    "List the grades of an ordinal scale, from lowest to highest.",
    "A,B,...",
    panel=help_panels.ANSWERS,
)
_WIDE = Flag(
    "wide",
    bool,
    "The table has a column for each rater, or for each item.",
    panel=help_panels.TABLES,
)

#: The flags that give what is known from elsewhere about the truth and the raters.
EVIDENCE_FLAGS = (KNOWN, _RATER_PRIOR)
#: The flags that say how to read a table, whatever the type of its answers.
TABLE_FLAGS = (ANSWERS, UNLABELLED, REPEATS, _WIDE, IGNORE, *ZOONIVERSE_FLAGS)
TABLE_HELP = "item,rater,label for ratings, or --wide if each column is a rater"

#: These values of --answers belong to other kinds.
_OTHER_ANSWERS = ("numbers", "sets")


def are_answers(inputs: Inputs) -> bool:
    """Tell whether the input is a table of raters' answers about items."""
    if not inputs.internal.header:
        return False
    stated_roles = inputs.internal.stated_roles
    is_long = inputs.internal.has_roles("rater", "label") and "path" not in stated_roles
    return is_long or bool(inputs.reading.flags.wide) or "label" in stated_roles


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


class RatingsKind(Kind):
    """Tables in which raters give each item a class or a grade.

    This kind also serves bare `Ratings`, and any observation of a plugin's that reduces to them.
    """

    name = "tables of ratings"
    observation = Ratings
    result = TableResult
    flags = (*TABLE_FLAGS, _GRADES, *EVIDENCE_FLAGS)
    score_flags = (UNLABELLED, ANSWERS, _GRADES)
    output_help: ClassVar = {"probabilities": "Every label's probability."}
    table_help = TABLE_HELP

    def recognises(self, inputs: Inputs) -> bool:
        return are_answers(inputs) and inputs.reading.flags.answers not in _OTHER_ANSWERS

    def read(self, inputs: Inputs) -> RatingTable:
        from fusion.kinds.ratings.read import read_ratings

        table = read_ratings(inputs.internal.required_table(), inputs.reading)
        return replace(table, ratings=with_rater_prior(table.ratings, inputs.reading))

    def check_outputs(
        self, observation: Observation, path: Path, extras: dict[str, Path], inputs: list[Path]
    ) -> None:
        # A plugin's observation may get a result of another class, which has other outputs.
        if isinstance(observation, RatingTable):
            super().check_outputs(observation, path, extras, inputs)

    def fuse(self, observation: Observation, run: Run) -> Result:
        """Run the method, and make a table of its estimate unless it gave a result itself."""
        ratings = ratings_of(observation)
        assert ratings is not None
        check_ratings(ratings, run)
        estimate = run(observation)
        if isinstance(estimate, Result):
            return estimate

        if isinstance(observation, RatingTable):
            table = observation
        else:
            table = RatingTable.with_numbered_items(ratings)
        fit = TableFit(ratings=ratings, estimate=estimate, table=table)
        result_type = GradeResult if ratings.ordered else TableResult
        return result_type(internal=fit, **run_fields(estimate))

    def recognises_result(self, saved: Inputs) -> bool:
        return saved.internal.table is not None and saved_answers(saved) not in _OTHER_ANSWERS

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
        return None if ratings is None else left_out_ratings(ratings, fuse)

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
