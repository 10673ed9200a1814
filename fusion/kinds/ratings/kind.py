"""The declaration of tables of ratings."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from fusion.core.interfaces import Observation
from fusion.core.kind import Flag, Kind
from fusion.core.ratings import Ratings, ratings_of
from fusion.core.running import Run
from fusion.files.reading import Reading
from fusion.formats.tables.flags import IGNORE, REPEATS, ZOONIVERSE_FLAGS, table_flag
from fusion.kinds.inputs import Inputs
from fusion.kinds.ratings.checks import check_ratings
from fusion.kinds.ratings.compare import left_out_ratings
from fusion.kinds.ratings.observation import RatingTable
from fusion.kinds.ratings.priors import earlier_raters
from fusion.kinds.ratings.result import TableResult
from fusion.kinds.ratings.score import LabelPair
from fusion.kinds.ratings.simulate import sample_labels, sample_ratings
from fusion.kinds.result import Result, saved_table
from fusion.report.page import Section

UNLABELLED = Flag(
    "unlabelled", str, "The value that means no label.", "VALUE", aliases=("unlabeled",)
)
# What is known from elsewhere about the truth and the raters.
EVIDENCE_FLAGS = (
    Flag(
        "known", object, "True labels: an image, or a table of item,label or image,path.", "TRUTH"
    ),
    Flag("rater_prior", object, "Start from an earlier run's rater figures.", "EARLIER.json"),
)
_WIDE = table_flag("wide", bool, "The table has a column for each rater.")


class RatingsKind(Kind):
    """Also serves bare `Ratings`, and any observation of a plugin's that reduces to them."""

    name = "tables of ratings"
    observation, result = Ratings, TableResult
    flags = (UNLABELLED, *EVIDENCE_FLAGS, REPEATS, _WIDE, IGNORE, *ZOONIVERSE_FLAGS)
    score_flags = (UNLABELLED,)
    output_help: ClassVar = {"probabilities": "Every label's probability."}
    table_help = "item,rater,label for ratings, or --wide if each column is a rater"
    precedence = 40

    def recognises(self, inputs: Inputs) -> bool:
        if not inputs.columns:
            return False
        is_long = inputs._has("rater", "label") and "path" not in inputs._stated
        return is_long or bool(inputs.reading.flags.wide) or "label" in inputs._stated

    def read(self, inputs: Inputs) -> RatingTable:
        from fusion.kinds.ratings.read import read_ratings

        table = read_ratings(inputs._only_table(), inputs.reading)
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
        return TableResult(
            _table=observation, _ratings=ratings, _estimate=estimate, **estimate._run()
        )

    def recognises_result(self, saved: Inputs) -> bool:
        return saved._table is not None

    def pair(self, result: Any, truth: Any, reading: Reading) -> LabelPair:
        from fusion.kinds.ratings.pairing import table_pair

        return table_pair(saved_table(result, reading), truth, reading)

    def usual_evaluators(self, pair: Any) -> tuple[str, ...]:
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
