"""The declaration of tables of numbers."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.interfaces import Observation
from fusion.core.measurements import MeasurementEstimate, Measurements
from fusion.files.reading import Reading
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import Kind
from fusion.kinds.numbers.measured import measured
from fusion.kinds.numbers.observation import NumberTable
from fusion.kinds.numbers.pair import NumberPair
from fusion.kinds.numbers.result import NumberResult
from fusion.kinds.ratings.kind import (
    ANSWERS,
    KNOWN,
    TABLE_FLAGS,
    TABLE_HELP,
    UNLABELLED,
    are_answers,
    recall_reading,
    saved_answers,
)
from fusion.kinds.result import Result, saved_table
from fusion.kinds.run import Run
from fusion.report.page import Section


class NumbersKind(Kind):
    name = "tables of numbers"
    observation, result = NumberTable, NumberResult
    flags = (*TABLE_FLAGS, KNOWN)
    score_flags = (UNLABELLED, ANSWERS)
    table_help = TABLE_HELP

    def recognises(self, inputs: Inputs) -> bool:
        return are_answers(inputs) and inputs.reading.flags.answers == "numbers"

    def read(self, inputs: Inputs) -> NumberTable:
        from fusion.kinds.numbers.read import read_numbers

        return read_numbers(inputs.internal.required_table(), inputs.reading)

    def fuse(self, observation: NumberTable, run: Run) -> Result:
        return measured(NumberResult, observation, run)

    def recognises_result(self, saved: Inputs) -> bool:
        return saved_answers(saved) == "numbers"

    def pair(self, result: Any, truth: Any, reading: Reading) -> NumberPair:
        from fusion.kinds.numbers.read import read_item_numbers

        recall_reading(result, reading)
        name, items, values = read_item_numbers(saved_table(result, reading), "result", reading)
        truth_name, true_items, true = read_item_numbers(truth, "truth", reading)
        found = dict(zip(items, values.tolist(), strict=True))
        ours = np.array([found.get(item, np.nan) for item in true_items])[~np.isnan(true)]
        if np.isnan(ours).all():
            raise InputError(f"{name} has none of the items that {truth_name} gives a number.")
        return NumberPair(ours, true[~np.isnan(true)])

    def usual_evaluators(self, pair: NumberPair) -> tuple[str, ...]:
        return ("mean-absolute-error",)

    def report(self, result: NumberResult, background: Any) -> list[Section]:
        from fusion.kinds.numbers.report import number_sections

        return number_sections(result)

    def sample(self) -> NumberTable:
        rng, (item, rater) = np.random.default_rng(0), np.divmod(np.arange(200), 5)
        values = rng.normal(50, 10, 40)[item] + rng.normal(size=200)
        return NumberTable(
            tuple("abcde"),
            item,
            rater,
            values[:, None],
            items=np.arange(40),
            rated=np.ones(40, bool),
            truths=np.full(40, np.nan),
        )

    def sample_pairs(self) -> list[NumberPair]:
        return [NumberPair(np.array([1.5, 2, 4, 9]), np.array([1.0, 3, 4, 7]))]

    def faults(
        self, observation: Measurements, fuse: Callable[[Observation], Any]
    ) -> Iterator[str]:
        return measuring_faults(observation, fuse)


def measuring_faults(given: Measurements, fuse: Callable[[Observation], Any]) -> Iterator[str]:
    agreed = fuse(replace(given, values=given.medians()[given.item]))
    if isinstance(agreed, MeasurementEstimate) and not np.allclose(agreed.value, given.medians()):
        yield "where all raters agree, return their value."
