"""Choosing a method from what the data show, without the truth."""

from abc import ABC
from dataclasses import asdict, dataclass
from typing import Any

import fusion

# Ratings × classes, or cells of confusion matrices, beyond which three models are too slow.
_LARGE_TABLE = 2_000_000
# With more classes, a confusion matrix for each rater overfits unless other models check it.
_MANY_CLASSES = 10


@dataclass(frozen=True)
class AutoOptions(fusion.LabelOptions):
    max_iter: int | None = fusion.option(None, "The most iterations.", at_least=1)
    tol: float | None = fusion.option(None, "The chosen method's stopping tolerance.", at_least=0)


class NamesItsMethod(fusion.Observation, ABC):
    """Any observation that has a `usual_method` counts as one of these."""

    kind = "any input that has a usual method"

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        return getattr(other, "usual_method", None) is not None


class Auto(fusion.Fuser):
    """Choose a method that suits the input, and say why.

    Tables get the ensemble, grades ordinal, numbers and landmarks robust-mean, label images
    local-vote, atlases with scans corrective, probabilities their mean, and clicks oem-dem.
    Where all raters agree, that is the result. Without scans, a class is always one that
    someone gave. The choice may improve between releases, so name a method to set its options, or
    a paper's where results must never change.
    """

    name = "auto"
    accepts = (fusion.Ratings, NamesItsMethod)
    supports = frozenset(
        {"missing", "repeated", "known", "rater-prior", "spatial-prior", "online", "scans", "soft"}
    )
    Options = AutoOptions

    def fuse(
        self, observation: fusion.Observation, options: AutoOptions, context: fusion.Context
    ) -> Any:
        method, settings, reason = _choose(observation)
        given = {name: value for name, value in asdict(options).items() if value is not None}
        outcome = context.run(method, observation, **settings, **given)
        outcome.details["reason"] = f"auto chose {method}: {reason}."
        return outcome


def _choose(observation: Any) -> tuple[str, dict[str, Any], str]:
    if observation.usual_method is not None:
        return observation.usual_method, {}, f"the input is {observation.kind}"
    ratings, classes = observation, len(observation.classes)
    if ratings.from_images:
        reason = "careful raters' majorities stand, and neighbours and volumes settle the rest"
        return "local-vote", {}, reason
    if ratings.ordered:
        return "ordinal", {}, "the labels are grades"
    if max(len(ratings.label) * classes, len(ratings.raters) * classes**2) > _LARGE_TABLE:
        member = "one-coin" if classes > _MANY_CLASSES else "dawid-skene"
        return "ensemble", {"members": member}, f"the table is large, so it runs only {member}"
    return "ensemble", {}, "on tables no one model of raters is safe alone"
