"""The declaration of tables of ratings."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np

from fusion.core.declarations import Flag
from fusion.core.interfaces import Observation, run_fields
from fusion.core.ratings import Ratings, ratings_of
from fusion.files.reading import Reading
from fusion.formats.tables.flags import IGNORE, REPEATS, ZOONIVERSE_FLAGS, table_flag
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import Kind
from fusion.kinds.ratings.checks import check_ratings
from fusion.kinds.ratings.compare import left_out_ratings
from fusion.kinds.ratings.grade_result import GradeResult
from fusion.kinds.ratings.labels import LabelFit
from fusion.kinds.ratings.observation import RatingTable
from fusion.kinds.ratings.priors import earlier_raters
from fusion.kinds.ratings.result import TableResult
from fusion.kinds.ratings.score import LabelPair
from fusion.kinds.ratings.simulate import sample_labels, sample_ratings
from fusion.kinds.result import Result, saved_record, saved_table
from fusion.kinds.run import Run
from fusion.report.page import Section

UNLABELLED = Flag(
    "unlabelled", str, "The value that means no label.", "VALUE", aliases=("unlabeled",)
)
KNOWN = Flag(
    "known", object, "True labels: an image, or a table of item,label or image,path.", "TRUTH"
)
# What is known from elsewhere about the truth and the raters.
EVIDENCE_FLAGS = (
    KNOWN,
    Flag("rater_prior", object, "Start from an earlier run's rater figures.", "EARLIER.json"),
)
ANSWERS = table_flag(
    "answers",
    Literal["classes", "ordinal", "numbers", "sets"],
    "What a table's labels are: classes, ordinal, numbers or sets.",
    "TYPE",
)
_OTHER_ANSWERS = ("numbers", "sets")  # which have kinds of their own
_GRADES = table_flag("grades", object, "Ordinal labels, from lowest to highest.", "A,B,...")
_WIDE = table_flag("wide", bool, "The table has a column for each rater, or for each item.")
TABLE_HELP = "item,rater,label for ratings, or --wide if each column is a rater"
# How a table of any type of answer is read.
TABLE_FLAGS = (ANSWERS, UNLABELLED, REPEATS, _WIDE, IGNORE, *ZOONIVERSE_FLAGS)


def are_answers(inputs: Inputs) -> bool:
    """Whether the input is a table of raters' answers about items."""
    if not inputs.internal.header:
        return False
    is_long = (
        inputs.internal.has_roles("rater", "label") and "path" not in inputs.internal.stated_roles
    )
    return is_long or bool(inputs.reading.flags.wide) or "label" in inputs.internal.stated_roles


def saved_answers(saved: Inputs) -> str | None:
    """The type of a saved table's labels, as --answers or its sidecar says."""
    if saved.internal.table is None:
        return None
    return saved.reading.flags.answers or saved_record(saved.internal.first_source).get("answers")


def recall_reading(result: Any, reading: Reading) -> dict[str, Any]:
    """What a result's sidecar says. A truth's columns are then joined as the input's were."""
    record = saved_record(result)
    if isinstance(result, Result):
        record = {
            **record,
            "read": result.internal.provenance.table_account,
            "flags": result.internal.provenance.flags,
        }
    reading.internal.table_account.update(record.get("read", {}))
    return record


class RatingsKind(Kind):
    """Also serves bare `Ratings`, and any observation of a plugin's that reduces to them."""

    name = "tables of ratings"
    observation, result = Ratings, TableResult
    flags = (*TABLE_FLAGS, _GRADES, *EVIDENCE_FLAGS)
    score_flags = (UNLABELLED, ANSWERS, _GRADES)
    output_help: ClassVar = {"probabilities": "Every label's probability."}
    table_help = TABLE_HELP

    def recognises(self, inputs: Inputs) -> bool:
        return are_answers(inputs) and inputs.reading.flags.answers not in _OTHER_ANSWERS

    def read(self, inputs: Inputs) -> RatingTable:
        from fusion.kinds.ratings.read import read_ratings

        table = read_ratings(inputs.internal.required_table(), inputs.reading)
        if (earlier := earlier_raters(inputs.reading)) is None:
            return table
        return replace(table, ratings=replace(table.ratings, rater_prior=earlier(table.ratings)))

    def check_outputs(
        self, observation: Observation, path: Path, extras: dict[str, Path], inputs: list[Path]
    ) -> None:
        if isinstance(observation, RatingTable):  # a plugin's may get a result of its own
            super().check_outputs(observation, path, extras, inputs)

    def fuse(self, observation: Observation, run: Run) -> Result:
        ratings = ratings_of(observation)
        assert ratings is not None
        check_ratings(ratings, run)
        estimate = run(observation)
        if isinstance(estimate, Result):
            return estimate
        if not isinstance(observation, RatingTable):
            size = ratings.n_items
            observation = RatingTable(
                np.arange(size), np.ones(size, bool), np.full(size, -1), ratings
            )
        result = GradeResult if ratings.ordered else TableResult
        fit = LabelFit(ratings=ratings, estimate=estimate)
        return result(_table=observation, internal=fit, **run_fields(estimate))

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
        return sample_ratings(2)

    def sample_pairs(self) -> list[LabelPair]:
        result, truth = sample_labels()
        return [LabelPair(result.ravel(), truth.ravel())]
