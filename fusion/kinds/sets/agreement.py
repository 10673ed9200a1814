"""How well raters agree on sets of labels. Each label is a question of yes or no.

An overall figure pools the labels: its observed and its chance disagreement are each a mean over
them (de Vries et al. 2008). Its interval still treats whole items as the sample.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from fusion.agreement import coefficients, cohen, table_remarks
from fusion.agreement.assessment import Assessment, Request, assess_kind, measure
from fusion.agreement.coefficients import Coefficient
from fusion.agreement.distances import Distance, Hamming
from fusion.agreement.pairs import Pairs, listed_pairs
from fusion.agreement.table_figures import label_figures, once_for_each, repeat_kappas
from fusion.agreement.votes import ItemVotes, RaterVotes, votes_of_answers
from fusion.core.statistic import AgreementFigure, Statistic
from fusion.core.text import counted, listed
from fusion.kinds.ratings.agreement import REPEATS, SINGLE_RATINGS
from fusion.kinds.sets.observation import YES, LabelSets

# Each pair gets a kappa for each label only if that makes no more rows than this.
_MOST_PAIR_ROWS = 20_000
# A label gets a remark if Gwet's coefficient is at least this much higher than its kappa.
_GAP_TO_GWET = 0.2


@once_for_each
def _votes(sets: LabelSets) -> RaterVotes:
    """Recover each rater's sets from the answers to the questions. Unrated items are left out."""
    ratings = sets.ratings
    _, first_questions, item_of_question = np.unique(
        sets.item, return_index=True, return_inverse=True
    )
    # Every question about an item has the same answers in the same order, so the first lists them.
    answers = ratings.take(first_questions)
    item_of_answer = answers.per_rating(np.arange(answers.n_items))
    vote_of_answer, firsts = votes_of_answers(item_of_answer, answers.rater)
    n_answers = np.bincount(vote_of_answer)

    yeses = np.flatnonzero(ratings.label == YES)
    question = ratings.per_rating(np.arange(ratings.n_items))[yeses]
    answer = answers.starts[item_of_question[question]] + yeses - ratings.starts[question]
    vote = vote_of_answer[answer]
    n_columns = max(len(sets.labels), 1)
    shares = sparse.coo_array(
        (1 / n_answers[vote], (vote, sets.label[question])), (len(firsts), n_columns)
    )
    # An item's questions stand for all the labels, each as often as the item occurs.
    counts = np.bincount(item_of_question, ratings.counts) / n_columns
    return RaterVotes(
        item_of_answer[firsts], answers.rater[firsts], shares.tocsr(), n_answers, counts
    )


@once_for_each
def _pairs(sets: LabelSets) -> Pairs:
    votes = _votes(sets)
    return listed_pairs(votes.item, votes.rater, votes.counts, len(sets.ratings.raters))


def _has_rows_for_each_label(sets: LabelSets) -> bool:
    return len(_pairs(sets).first) * len(sets.labels) <= _MOST_PAIR_ROWS


class _LabelByLabel(Statistic):
    """A coefficient for all the labels together, and for each one."""

    accepts = (LabelSets,)
    coefficient: Callable[[ItemVotes, Distance], Coefficient]

    def measure(self, sets: LabelSets, options: Any, context: Any) -> Iterator[AgreementFigure]:
        votes = _votes(sets).by_item
        yield self.coefficient(votes, Hamming()).figure(self.name)
        yield from label_figures(self.name, self.coefficient, votes, sets.labels)


class PercentAgreement(_LabelByLabel):
    """How often two raters agree on whether a label applies. Agreeing that it does not counts."""

    name = "percent-agreement"
    coefficient = staticmethod(coefficients.percent_agreement)


class FleissKappa(_LabelByLabel):
    """Agreement beyond chance on whether a label applies: 1 is perfect, and 0 is chance."""

    name = "fleiss-kappa"
    coefficient = staticmethod(coefficients.fleiss_kappa)


class KrippendorffAlpha(_LabelByLabel):
    """Agreement beyond chance on whether a label applies, with each rating counting equally."""

    name = "krippendorff-alpha"
    coefficient = staticmethod(coefficients.krippendorff_alpha)


class GwetAC(_LabelByLabel):
    """Agreement beyond chance, by a model of chance in which a label's rarity does not lower it."""

    name = "gwet-ac"
    coefficient = staticmethod(coefficients.gwet_ac)


class CohenKappa(Statistic):
    """Two raters' agreement beyond chance on whether a label applies."""

    name = "cohen-kappa"
    accepts = (LabelSets,)

    def measure(self, sets: LabelSets, options: Any, context: Any) -> Iterator[AgreementFigure]:
        votes, pairs, raters = _votes(sets), _pairs(sets), sets.ratings.raters
        for pair, shared in zip(pairs.names(raters), cohen.shared_votes(votes, pairs), strict=True):
            yield cohen.kappa_of_votes(*shared, Hamming()).figure(self.name, pair=pair)
            if _has_rows_for_each_label(sets):
                for label, kappa in zip(sets.labels, _label_kappas(*shared), strict=True):
                    yield kappa.figure(self.name, label, pair)
        yield from repeat_kappas(self.name, votes, Hamming(), raters)


def _label_kappas(
    first: sparse.csr_array, second: sparse.csr_array, counts: np.ndarray
) -> list[Coefficient]:
    """Return two raters' kappa for each label, from their (items, labels) votes."""
    both = counts @ (first * second)
    only_first, only_second = counts @ first - both, counts @ second - both
    neither = counts.sum() - both - only_first - only_second
    tables = np.array([[neither, only_second], [only_first, both]]).clip(min=0)
    first_answer, second_answer, label = np.indices(tables.shape).reshape(3, -1)
    return cohen.table_kappas(
        label, first_answer, second_answer, tables.ravel(), len(both), 1 - np.eye(2)
    )


@assess_kind.register(LabelSets)
def _assess_sets(sets: LabelSets, request: Request) -> Assessment:
    """Measure the agreement on sets, and say which labels are too rare for kappa to be high."""
    votes, raters = _votes(sets), sets.ratings.raters
    assessment = measure(sets, request)
    assessment.subject = (
        f"{counted(votes.counts.sum(), 'item')}, {counted(len(raters), 'rater')} and "
        f"{counted(len(sets.labels), 'label')}"
    )
    assessment.leading = (FleissKappa.name,)
    assessment.pair_statistic = CohenKappa.name
    assessment.remarks = [
        *_rarity_remarks(assessment),
        *table_remarks.design_remarks(votes, SINGLE_RATINGS, REPEATS),
        *table_remarks.odd_rater_remarks(votes, Hamming(), raters),
        *filter(None, [_pairs(sets).remark]),
    ]
    if not _has_rows_for_each_label(sets):
        assessment.remarks.append("Pairs and labels are so many that each pair has only one kappa.")

    def answers_of(index: int) -> str:
        chosen = table_remarks.votes_in_words(votes.by_item, sets.labels, index)
        return f"{chosen}, of {counted(votes.by_item.sizes[index], 'rater')}"

    items = sets.items[np.unique(sets.item)]
    assessment.disagreements = table_remarks.disputed_items(
        votes.by_item, Hamming(), items, answers_of
    )
    return assessment


def _rarity_remarks(assessment: Assessment) -> list[str]:
    """Name the labels whose kappa is far under Gwet's coefficient, because one answer dominates."""

    def by_label(statistic: str) -> dict[str, float]:
        return {
            figure.label: figure.value
            for figure in assessment.figures
            if figure.statistic == statistic and figure.label and figure.value is not None
        }

    kappas, gwet = by_label(FleissKappa.name), by_label(GwetAC.name)
    lopsided = [label for label in kappas if gwet[label] - kappas[label] >= _GAP_TO_GWET]
    if not lopsided:
        return []
    return [
        f"One answer, yes or no, dominates for these labels: {listed(lopsided)}. Their kappa is "
        "lower than their percent-agreement suggests, since it rests on the rare answer."
    ]
