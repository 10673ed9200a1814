"""How well raters agree on numbers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from fusion.agreement import bland_altman, coefficients, icc, table_remarks
from fusion.agreement.assessment import Assessment, Request, assess_kind, measure
from fusion.agreement.distances import Quadratic
from fusion.agreement.pairs import Pairs, is_listed_alone, listed_pairs
from fusion.agreement.table_figures import once_for_each
from fusion.agreement.votes import RaterVotes, votes_of_answers
from fusion.core.measurements import Measurements
from fusion.core.statistic import AgreementFigure, Statistic
from fusion.core.text import counted, listed
from fusion.kinds.numbers.observation import NumberTable
from fusion.report.page import Section

_SINGLE_RATINGS = "They count only towards the spread between items, in the ICCs."
_REPEATS = (
    "Between raters, each one's repeats are averaged, which makes them agree better than single "
    "readings would. To use single readings, add --repeats first."
)


@dataclass(frozen=True, eq=False)
class _Prepared:
    """The numbers, with each rater's repeats averaged, in the forms that the formulas take.

    Attributes:
        numbers: The numbers.
        votes: The same, with each number as a class of its own.
        distance: The squared difference between those classes.
        pairs: The pairs of raters to list.
    """

    numbers: icc.RatedNumbers
    votes: RaterVotes
    distance: Quadratic
    pairs: Pairs


@once_for_each
def _prepared(measurements: Measurements) -> _Prepared:
    vote, firsts = votes_of_answers(measurements.item, measurements.rater)
    n_answers = np.bincount(vote)
    item, rater = measurements.item[firsts], measurements.rater[firsts]
    means = np.bincount(vote, measurements.values[:, 0]) / n_answers
    counts = np.ones(measurements.n_items)
    own_class = sparse.eye_array(len(means), format="csr")
    positions = (means - np.median(means)) / (np.ptp(means) or 1)
    return _Prepared(
        numbers=icc.RatedNumbers(item, rater, means),
        votes=RaterVotes(item, rater, own_class, n_answers, counts),
        distance=Quadratic(positions),
        pairs=listed_pairs(item, rater, counts, len(measurements.raters)),
    )


def _repeats_by_rater(measurements: Measurements) -> Iterator[tuple[str, icc.RatedNumbers]]:
    """Yield each rater who measured items again, with those readings as if by different raters."""
    if _prepared(measurements).votes.n_answers.max() == 1:
        return
    vote, firsts = votes_of_answers(measurements.item, measurements.rater)
    repeated = np.flatnonzero(np.bincount(vote)[vote] > 1)
    repeated = repeated[np.argsort(measurements.rater[repeated], kind="stable")]
    raters, starts = np.unique(measurements.rater[repeated], return_index=True)
    for rater, rows in zip(raters.tolist(), np.split(repeated, starts[1:]), strict=False):
        _, item = np.unique(measurements.item[rows], return_inverse=True)
        readings = icc.RatedNumbers(item, rows - firsts[vote[rows]], measurements.values[rows, 0])
        if is_listed_alone(readings.n_items, len(measurements.raters)):
            yield measurements.raters[rater], readings


class _OfNumbers(Statistic):
    """A statistic of measurements that are single numbers, and not positions."""

    accepts = (Measurements,)

    def suits(self, measurements: Measurements) -> bool:
        return measurements.values.shape[1] == 1


class IntraclassCorrelations(_OfNumbers):
    """The share of the numbers' variance that comes from real differences between the items."""

    name = "icc"

    def measure(
        self, measurements: Measurements, options: Any, context: Any
    ) -> Iterator[AgreementFigure]:
        yield from icc.icc_figures(_prepared(measurements).numbers)
        for rater, readings in _repeats_by_rater(measurements):
            # Repeats have no order, so only the one-way model applies to them.
            one_way = next(icc.icc_figures(readings))
            yield replace(one_way, rater=rater, other=rater)

    def meanings(self) -> dict[str, str]:
        return icc.MEANINGS


class KrippendorffAlpha(_OfNumbers):
    """Agreement beyond chance, at the interval level: 1 is perfect, and 0 is chance."""

    name = "krippendorff-alpha"

    def measure(
        self, measurements: Measurements, options: Any, context: Any
    ) -> Iterator[AgreementFigure]:
        prepared = _prepared(measurements)
        alpha = coefficients.krippendorff_alpha(prepared.votes.by_item, prepared.distance)
        yield alpha.figure(self.name)


class BlandAltman(_OfNumbers):
    """The mean and the range of the differences between two raters' numbers."""

    name = "bland-altman"

    def measure(
        self, measurements: Measurements, options: Any, context: Any
    ) -> Iterator[AgreementFigure]:
        prepared = _prepared(measurements)
        yield from bland_altman.bland_altman_figures(
            prepared.numbers, prepared.pairs, measurements.raters
        )
        for rater, readings in _repeats_by_rater(measurements):
            yield from bland_altman.repeatability_figures(readings, rater)

    def meanings(self) -> dict[str, str]:
        return bland_altman.MEANINGS


@assess_kind.register(NumberTable)
def _assess_numbers(table: NumberTable, request: Request) -> Assessment:
    """Measure the agreement on numbers, and choose the ICC that suits the design."""
    prepared = _prepared(table)
    numbers, votes = prepared.numbers, prepared.votes
    assessment = measure(table, request)
    assessment.subject = (
        f"{counted(table.n_items, 'item')} and {counted(len(table.raters), 'rater')}"
    )
    defined = {f.statistic for f in assessment.figures if f.is_overall and f.value is not None}
    assessment.leading = ("icc-a-1", "icc-c-1") if "icc-a-1" in defined else ("icc-1-1",)
    assessment.pair_statistic = "bias"
    assessment.remarks = [
        *_gap_remarks(numbers, len(table.raters)),
        *table_remarks.design_remarks(votes, _SINGLE_RATINGS, _REPEATS),
        *table_remarks.odd_rater_remarks(votes, prepared.distance, table.raters),
        *filter(None, [prepared.pairs.remark]),
    ]

    def answers_of(index: int) -> str:
        rows = np.flatnonzero(numbers.item == index)
        answers = (f"{table.raters[numbers.rater[row]]} {numbers.value[row]:.10g}" for row in rows)
        return listed(answers, most=8)

    assessment.disagreements = table_remarks.disputed_items(
        votes.by_item, prepared.distance, table.items[table.rated], answers_of
    )
    assessment.more_sections = partial(_plot_sections, prepared, table.raters)
    return assessment


def _gap_remarks(numbers: icc.RatedNumbers, n_raters: int) -> list[str]:
    if len(numbers.value) == numbers.n_items * n_raters:
        return []
    return [
        "Not every rater measured every item. The ICCs use all the numbers that there are, and k "
        f"is {numbers.typical_raters:.1f}, the harmonic mean of the items' numbers of raters."
    ]


def _plot_sections(prepared: _Prepared, raters: tuple[str, ...]) -> list[Section]:
    """Draw Bland-Altman plots of the pairs that share the most items."""
    from fusion.agreement import plots

    numbers, pairs = prepared.numbers, prepared.pairs
    names = pairs.names(raters)
    busiest = np.sort(np.argsort(-pairs.shared, kind="stable")[: plots.MOST_PANELS])
    drawn = []
    for pair in busiest[pairs.shared[busiest] > 1]:
        first = numbers.rater == pairs.raters[pairs.first[pair]]
        second = numbers.rater == pairs.raters[pairs.second[pair]]
        _, of_first, of_second = np.intersect1d(
            numbers.item[first], numbers.item[second], return_indices=True
        )
        values = numbers.value[first][of_first], numbers.value[second][of_second]
        rater, other = names[pair]
        drawn.append(plots.PairedNumbers(rater, other, *values))
    if not drawn:
        return []
    which = "each pair" if len(drawn) == len(names) else "the pairs that share the most items"
    return [Section("Bland-Altman plots", [plots.bland_altman_plots(drawn, f"For {which}.")])]
