"""The declaration of tables of sets."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fusion.core.errors import InputError, OptionError
from fusion.core.interfaces import run_fields
from fusion.core.notices import warn
from fusion.core.ratings import Ratings
from fusion.core.text import counted
from fusion.files.reading import Reading
from fusion.formats.tables.classes import class_key
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import Kind
from fusion.kinds.ratings.kind import (
    ANSWERS,
    EVIDENCE_FLAGS,
    TABLE_FLAGS,
    TABLE_HELP,
    UNLABELLED,
    are_answers,
    recall_reading,
    saved_answers,
)
from fusion.kinds.ratings.labels import LabelFit
from fusion.kinds.ratings.priors import earlier_raters
from fusion.kinds.result import Result, saved_table
from fusion.kinds.run import Run
from fusion.kinds.sets.observation import LabelSets
from fusion.kinds.sets.pair import SetPair
from fusion.kinds.sets.result import SetResult
from fusion.report.page import Section


class SetsKind(Kind):
    name = "tables of sets"
    observation, result = LabelSets, SetResult
    reduces_to = (Ratings,)
    flags = (*TABLE_FLAGS, *EVIDENCE_FLAGS)
    score_flags = (UNLABELLED, ANSWERS)
    table_help = TABLE_HELP

    def recognises(self, inputs: Inputs) -> bool:
        return are_answers(inputs) and inputs.reading.flags.answers == "sets"

    def read(self, inputs: Inputs) -> LabelSets:
        from fusion.kinds.sets.read import read_sets

        sets = read_sets(inputs.internal.required_table(), inputs.reading)
        if (earlier := earlier_raters(inputs.reading)) is None:
            return sets
        return replace(sets, ratings=replace(sets.ratings, rater_prior=earlier(sets.ratings)))

    def fuse(self, observation: LabelSets, run: Run) -> Result:
        if run.options.get("undecided") is not None:
            raise OptionError(
                "undecided does not apply to sets. A tied label is left out, and `tie` says so."
            )
        if isinstance(estimate := run(observation), Result):
            return estimate
        return SetResult(
            _sets=observation,
            internal=LabelFit(ratings=observation.ratings, estimate=estimate),
            **run_fields(estimate),
        )

    def recognises_result(self, saved: Inputs) -> bool:
        return saved_answers(saved) == "sets"

    def pair(self, result: Any, truth: Any, reading: Reading) -> SetPair:
        from fusion.kinds.sets.read import read_item_sets

        recall_reading(result, reading)
        name, ours = read_item_sets(saved_table(result, reading), "result", reading)
        truth_name, true = read_item_sets(truth, "truth", reading)
        if ours.keys().isdisjoint(true):
            raise InputError(f"{name} has none of the items that {truth_name} labels.")
        if lacking := true.keys() - ours.keys():
            warn(f"{name} lacks {counted(len(lacking), 'item')}; each counts as an empty set.")
        spelling = {class_key(t): t for sets in (ours, true) for own in sets.values() for t in own}
        found, wanted = (
            [frozenset(spelling[class_key(text)] for text in sets.get(item, ())) for item in true]
            for sets in (ours, true)
        )
        return SetPair(found, wanted)

    def agreement(self, one: Any, other: Any, options: Mapping[str, Any]) -> float:
        return float(np.mean([a == b for a, b in zip(one.labels, other.labels, strict=True)]))

    def report(self, result: SetResult, background: Any) -> list[Section]:
        from fusion.kinds.sets.report import set_sections

        return set_sections(result)

    def sample_pairs(self) -> list[SetPair]:
        return [SetPair([frozenset("ab"), frozenset()], [frozenset("bc"), frozenset()])]
