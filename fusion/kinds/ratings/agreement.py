"""How well raters agree on classes or on grades."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fusion.agreement import coefficients, table_remarks
from fusion.agreement.assessment import Assessment, Request, assess_kind, measure
from fusion.agreement.cohen import pair_kappas
from fusion.agreement.distances import Distance, Nominal, evenly_spaced
from fusion.agreement.pairs import Pairs, listed_pairs
from fusion.agreement.table_figures import label_figures, once_for_each, repeat_kappas
from fusion.agreement.votes import RaterVotes, merged_patterns
from fusion.core.ratings import Ratings
from fusion.core.statistic import AgreementFigure, Statistic
from fusion.core.text import as_text, counted, percent
from fusion.kinds.ratings.observation import RatingTable

# Kappa gets a remark if one class has at least this share of the ratings, and Gwet's coefficient is
# at least this much higher.
_DOMINANT_SHARE = 0.7
_GAP_TO_GWET = 0.2
# But there must be this many items, and Gwet's coefficient must itself be at least this.
_FEWEST_ITEMS = 10
_LEAST_GWET = 0.5

#: These say how the coefficients treat an item with one rater, and a rater's repeats.
SINGLE_RATINGS = (
    "They say nothing of agreement, and count only towards chance in fleiss-kappa and gwet-ac."
)
REPEATS = "Between raters, each has one vote on an item, which is split among their answers."

_GRADE_MEANINGS = {
    "percent-agreement": "How often two raters give an item exactly the same grade, from 0 to 1.",
    "fleiss-kappa": "Exact agreement beyond chance. A near miss counts as much as a far one.",
    "krippendorff-alpha": (
        "Agreement beyond chance, at the ordinal level: 1 is perfect, and 0 is chance. A near miss "
        "counts less than a far one."
    ),
    "gwet-ac": "Agreement beyond chance, with quadratic weights. A common grade does not lower it.",
    "cohen-kappa": "Two raters' agreement beyond chance, with quadratic weights.",
}


@once_for_each
def _votes_and_rows(ratings: Ratings) -> tuple[RaterVotes, np.ndarray]:
    """Return the votes, with like items merged, and the row that each item has in them."""
    patterns, row_of_item = merged_patterns(ratings)
    return RaterVotes.of(patterns), row_of_item


def _votes(ratings: Ratings) -> RaterVotes:
    votes, _ = _votes_and_rows(ratings)
    return votes


@once_for_each
def _pairs(ratings: Ratings) -> Pairs:
    votes = _votes(ratings)
    return listed_pairs(votes.item, votes.rater, votes.counts, len(ratings.raters))


def _distance(ratings: Ratings) -> Distance:
    """Return the distance for the statistics that give grades quadratic weights."""
    return evenly_spaced(len(ratings.classes)) if ratings.ordered else Nominal()


class PercentAgreement(Statistic):
    """How often two raters give an item the same class, from 0 to 1. Chance is not allowed for."""

    name = "percent-agreement"
    accepts = (Ratings,)

    def measure(self, ratings: Ratings, options: Any, context: Any) -> Iterator[AgreementFigure]:
        yield coefficients.percent_agreement(_votes(ratings).by_item, Nominal()).figure(self.name)


class FleissKappa(Statistic):
    """Agreement beyond chance: 1 is perfect, and 0 is what the classes' shares alone would give."""

    name = "fleiss-kappa"
    accepts = (Ratings,)

    def measure(self, ratings: Ratings, options: Any, context: Any) -> Iterator[AgreementFigure]:
        votes = _votes(ratings).by_item
        yield coefficients.fleiss_kappa(votes, Nominal()).figure(self.name)
        yield from label_figures(self.name, coefficients.fleiss_kappa, votes, ratings.classes)


class KrippendorffAlpha(Statistic):
    """Agreement beyond chance, at the nominal level: 1 is perfect, and 0 is chance."""

    name = "krippendorff-alpha"
    accepts = (Ratings,)

    def measure(self, ratings: Ratings, options: Any, context: Any) -> Iterator[AgreementFigure]:
        votes = _votes(ratings).by_item
        if ratings.ordered:
            yield coefficients.ordinal_alpha(votes).figure(self.name)
        else:
            yield coefficients.krippendorff_alpha(votes, Nominal()).figure(self.name)


class GwetAC(Statistic):
    """Agreement beyond chance, by a model of chance in which one common class does not lower it."""

    name = "gwet-ac"
    accepts = (Ratings,)

    def measure(self, ratings: Ratings, options: Any, context: Any) -> Iterator[AgreementFigure]:
        yield coefficients.gwet_ac(_votes(ratings).by_item, _distance(ratings)).figure(self.name)


class CohenKappa(Statistic):
    """Two raters' agreement beyond chance, on the items that both rated."""

    name = "cohen-kappa"
    accepts = (Ratings,)

    def suits(self, ratings: Ratings) -> bool:
        return not ratings.anonymous

    def measure(self, ratings: Ratings, options: Any, context: Any) -> Iterator[AgreementFigure]:
        votes, pairs = _votes(ratings), _pairs(ratings)
        positions = np.linspace(0, 1, len(ratings.classes))
        steps = np.subtract.outer(positions, positions)
        distances = steps**2 if ratings.ordered else (steps != 0).astype(float)
        kappas = pair_kappas(votes, pairs, distances)
        for pair, kappa in zip(pairs.names(ratings.raters), kappas, strict=True):
            yield kappa.figure(self.name, pair=pair)
        yield from repeat_kappas(self.name, votes, _distance(ratings), ratings.raters)


@assess_kind.register(Ratings)
def _assess_ratings(ratings: Ratings, request: Request) -> Assessment:
    return _assess_table(RatingTable.with_numbered_items(ratings), request)


@assess_kind.register(RatingTable)
def _assess_table(table: RatingTable, request: Request) -> Assessment:
    """Measure the agreement in a table, and choose the figures that suit its answers and design."""
    ratings = table.ratings
    votes, row_of_item = _votes_and_rows(ratings)
    by_item = votes.by_item
    assessment = measure(ratings, request)
    assessment.subject = _subject(ratings)
    assessment.pair_statistic = CohenKappa.name
    if ratings.ordered:
        assessment.meanings |= _GRADE_MEANINGS
        assessment.leading = KrippendorffAlpha.name, PercentAgreement.name
    elif np.ptp(by_item.sizes):
        assessment.leading = KrippendorffAlpha.name, PercentAgreement.name
    else:
        assessment.leading = FleissKappa.name, PercentAgreement.name

    remarks = [*_dominance_remarks(ratings, assessment), *_order_remarks(ratings)]
    remarks += table_remarks.design_remarks(votes, SINGLE_RATINGS, REPEATS)
    if ratings.anonymous:
        remarks.append("Tallies do not name the raters, so there are no figures for pairs.")
    else:
        remarks += table_remarks.odd_rater_remarks(votes, _distance(ratings), ratings.raters)
        remarks += filter(None, [_pairs(ratings).remark])
    assessment.remarks = remarks
    assessment.disagreements = table_remarks.disputed_items(
        by_item,
        _distance(ratings),
        table.items[table.rated],
        lambda index: table_remarks.votes_in_words(by_item, ratings.classes, index),
        row_of_item,
    )
    return assessment


def _subject(ratings: Ratings) -> str:
    n_classes = len(ratings.classes)
    if ratings.ordered:
        classes = counted(n_classes, "grade")
    else:
        classes = "1 class" if n_classes == 1 else f"{n_classes:,} classes"
    if ratings.anonymous:
        voters = counted(ratings.counts @ ratings.sizes, "vote")
    else:
        voters = counted(len(ratings.raters), "rater")
    return f"{counted(ratings.counts.sum(), 'item')}, {voters} and {classes}"


def _dominance_remarks(ratings: Ratings, assessment: Assessment) -> list[str]:
    """Explain a kappa that is low because one class has most of the ratings."""
    votes = _votes(ratings).by_item
    shares = (votes.counts / votes.sizes) @ votes.votes / votes.counts.sum()
    overall = {figure.statistic: figure.value for figure in assessment.figures if figure.is_overall}
    kappa, agreement = overall[FleissKappa.name], overall[PercentAgreement.name]
    unweighted_gwet = coefficients.gwet_ac(votes, Nominal()).value
    if kappa is None or agreement is None or unweighted_gwet is None:
        return []
    if shares.max() < _DOMINANT_SHARE or unweighted_gwet - kappa < _GAP_TO_GWET:
        return []
    if votes.counts.sum() < _FEWEST_ITEMS or unweighted_gwet < _LEAST_GWET:
        return []
    commonest = as_text(ratings.classes[shares.argmax()])
    return [
        f"One class, '{commonest}', dominates with {percent(shares.max())} "
        f"of the ratings, so chance alone would give {percent(shares @ shares)} agreement. That is "
        f"why kappa is low although raters agree {percent(agreement)} of the time: it rests on the "
        "rare classes. gwet-ac depends less on prevalence."
    ]


def _order_remarks(ratings: Ratings) -> list[str]:
    """Point out that classes which look like grades were taken to have no order."""
    are_numbers = all(as_text(label).isdecimal() for label in ratings.classes)
    if ratings.ordered or len(ratings.classes) < 3 or not are_numbers:
        return []
    return [
        "The labels were taken as classes with no order. If they are grades, add --answers ordinal."
    ]
