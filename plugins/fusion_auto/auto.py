"""Choosing a method from what the data show, without the truth."""

from abc import ABC
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import fusion

# A table is too large for three models if ratings × classes exceeds this, or if the number of cells
# in the raters' confusion matrices does.
_LARGE_TABLE = 2_000_000
# With more classes than this, a full confusion matrix overfits unless other models check it.
_MANY_CLASSES = 10


@dataclass(frozen=True)
class AutoOptions(fusion.LabelOptions):
    """The options of `auto`. Those that are set are passed on to the chosen method."""

    max_iter: int | None = fusion.option(None, "The most iterations.", at_least=1)
    tol: float | None = fusion.option(None, "The chosen method's stopping tolerance.", at_least=0)


class NamesItsMethod(fusion.Observation, ABC):
    """A virtual base class of every observation that has a `usual_method`.

    It lets `auto` accept kinds of input that it has never heard of, such as those of other plugins.
    """

    kind = "any input that has a usual method"

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        return getattr(other, "usual_method", None) is not None


class Auto(fusion.Fuser):
    """Choose a method that suits the input, and say why.

    It runs ensemble on tables, ordinal on grades, set-ensemble on sets, robust-mean on numbers and
    landmarks, local-vote on label images, corrective on atlases with scans, mean on probabilities,
    oem-dem on clicks, and vote on tallies. Where all raters agree, that is the result. Without
    scans, a class is always one that someone gave to the item, voxel or object. The choice may
    improve between releases. Name a method to set its options, and name one from a paper if results
    must never change.
    """

    name = "auto"
    accepts = (fusion.Ratings, NamesItsMethod)
    supports = frozenset(
        {
            "missing",
            "repeated",
            "known",
            "rater-prior",
            "spatial-prior",
            "online",
            "scans",
            "soft",
            "anonymous",
        }
    )
    Options = AutoOptions

    def fuse(
        self, observation: fusion.Observation, options: AutoOptions, context: fusion.Context
    ) -> Any:
        """Run the chosen method, and return its outcome with the reason for the choice.

        The outcome is handed on as it is, so it is recorded under the chosen method's name and
        options, not under `auto`.
        """
        choice = _choose(observation)
        user_options = {name: value for name, value in asdict(options).items() if value is not None}
        if isinstance(observation, fusion.Ratings) and observation.anonymous:
            outcome: Any = _vote_on_tallies(observation, user_options, context)
        else:
            outcome = context.run(choice.method, observation, **choice.options, **user_options)
        outcome.details["reason"] = f"auto chose {choice.method}: {choice.reason}."
        return outcome


def _vote_on_tallies(
    ratings: fusion.Ratings, options: dict[str, Any], context: fusion.Context
) -> fusion.LabelEstimate:
    """Run the vote, which takes no known labels, and then give any known items their labels."""
    from fusion import em

    if ratings.known is None:
        return context.run("vote", ratings, **options)
    estimate = context.run("vote", replace(ratings, known=None), **options)
    estimate.posterior = em.with_known(ratings, estimate.posterior)
    return estimate


class _Choice(NamedTuple):
    """A method's name, the options to run it with, and the reason to give the user."""

    method: str
    options: dict[str, Any]
    reason: str


def _choose(observation: Any) -> _Choice:
    """Choose the observation's usual method if it has one, and otherwise a method for ratings."""
    if observation.usual_method is not None:
        return _Choice(observation.usual_method, {}, f"the input is {observation.kind}")

    ratings: fusion.Ratings = observation
    if ratings.anonymous:
        reason = "tallies do not say who voted, so no rater can be trusted more than another"
        return _Choice("vote", {}, reason)
    if ratings.from_images:
        reason = "careful raters' majorities are kept, and ties are settled one object at a time"
        return _Choice("local-vote", {}, reason)
    if ratings.ordered:
        return _Choice("ordinal", {}, "the labels are grades")

    n_classes = len(ratings.classes)
    rating_cells = len(ratings.label) * n_classes
    confusion_cells = len(ratings.raters) * n_classes**2
    if max(rating_cells, confusion_cells) > _LARGE_TABLE:
        member = "one-coin" if n_classes > _MANY_CLASSES else "dawid-skene"
        reason = f"the table is large, so it runs only {member}"
        return _Choice("ensemble", {"members": member}, reason)
    return _Choice("ensemble", {}, "on tables no one model of raters is safe alone")
