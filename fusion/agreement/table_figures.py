"""What the statistics for classes, grades, numbers and sets share."""

from collections.abc import Callable, Iterator, Sequence
from functools import wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from fusion.agreement.coefficients import ONE_ANSWER, Coefficient, fleiss_kappa
from fusion.agreement.distances import Distance, Hamming
from fusion.agreement.pairs import is_listed_alone
from fusion.agreement.votes import ItemVotes, RaterVotes
from fusion.core.statistic import AgreementFigure
from fusion.core.text import as_text

T = TypeVar("T")


def once_for_each(function: Callable[[Any], T]) -> Callable[[Any], T]:
    """Keep a function's result while its observation lives, so that statistics can share it."""
    results: WeakKeyDictionary[Any, T] = WeakKeyDictionary()

    @wraps(function)
    def remembering(observation: Any) -> T:
        if observation not in results:
            results[observation] = function(observation)
        return results[observation]

    return remembering


def label_figures(
    statistic: str,
    coefficient: Callable[[ItemVotes, Distance], Coefficient],
    votes: ItemVotes,
    labels: Sequence[Any],
) -> Iterator[AgreementFigure]:
    """Yield a coefficient for each label, taken as a question of yes or no."""
    for label, label_votes in zip(labels, votes.class_by_class(), strict=True):
        found = coefficient(label_votes, Hamming())
        if found.reason == ONE_ANSWER:
            found = found._replace(reason="the label was never chosen, or always")
        yield found.figure(statistic, as_text(label))


def repeat_kappas(
    statistic: str, votes: RaterVotes, distance: Distance, raters: Sequence[str]
) -> Iterator[AgreementFigure]:
    """Yield each rater's agreement with their own repeats.

    Repeats have no order, so both sides of the cross table have the same margins. Cohen's kappa of
    such a table is Fleiss' kappa.
    """
    for rater, repeats in votes.repeats_by_rater():
        if is_listed_alone(repeats.counts.sum(), len(raters)):
            yield fleiss_kappa(repeats, distance).figure(
                statistic, pair=(raters[rater], raters[rater])
            )
