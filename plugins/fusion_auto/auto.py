"""Choosing a method from what the data show, without the truth."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

import fusion

# Ratings × classes (or confusions), and classes, beyond which the ensemble is too slow.
_LARGE_TABLE, _MANY_CLASSES = 2_000_000, 30
# Independent raters give about 1, or a little less.
_ERRING_TOGETHER = 1.1


@dataclass(frozen=True)
class AutoOptions(fusion.LabelOptions):
    max_iter: int | None = fusion.option(None, "The most iterations.", at_least=1)
    tol: float | None = fusion.option(None, "The chosen method's stopping tolerance.", at_least=0)


class Auto(fusion.Fuser):
    """Choose a method that suits the input, and say why.

    Tables get the ensemble, and clicks oem-dem. Label images get local-vote where raters err in
    the same places, and smoothed stapler where they err independently. The choice may improve
    between releases, so name a method where results must never change, or to set its options.
    """

    name = "auto"
    accepts = (fusion.Ratings, fusion.Clicks, fusion.AudioVisual)
    supports = frozenset({"missing", "repeated", "known", "rater-prior", "spatial-prior", "online"})
    Options = AutoOptions

    def fuse(
        self, observation: fusion.Observation, options: AutoOptions, context: fusion.Context
    ) -> Any:
        method, settings, reason = _choose(observation)
        given = {name: value for name, value in asdict(options).items() if value is not None}
        outcome = context.run(method, observation, **settings, **given)
        outcome.details["reason"] = f"auto chose {method}: {reason}."
        return outcome


def _choose(observation: fusion.Observation) -> tuple[str, dict[str, Any], str]:
    if isinstance(observation, fusion.Clicks):
        return "oem-dem", {}, "the input is clicks"
    if not isinstance(observation, fusion.Ratings):
        return "audio-visual", {}, "the input is audio and visual points"
    ratings, classes = observation, len(observation.classes)
    if not ratings.from_images:
        size = max(len(ratings.label) * classes, len(ratings.raters) * classes**2)
        if size > _LARGE_TABLE or classes > _MANY_CLASSES:
            return "dawid-skene", {}, "the table is too large for the ensemble"
        return "ensemble", {}, "on tables no one model of raters is safe alone"
    smoothed = {"region": "foreground", "mrf": "auto", "strength": 1}
    if ratings.features() & {"rater-prior", "spatial-prior"}:
        return "stapler", smoothed, "it can use the priors given"
    dispersion = _dispersion(ratings)
    if dispersion is None:
        return "local-vote", {}, "there is too little to learn each rater's confusions from"
    if dispersion > _ERRING_TOGETHER:
        return "local-vote", {}, f"raters err in the same places (dispersion {dispersion:.1f})"
    return (
        "stapler",
        smoothed,
        f"raters err together no more than by chance (dispersion {dispersion:.1f})",
    )


def _dispersion(ratings: fusion.Ratings) -> float | None:
    """How much the number of dissenters varies between foreground voxels, over chance.

    Background is left out, so that padding changes nothing.
    """
    from fusion import em

    voted = em.decide(em.vote_shares(ratings))[0]
    chosen = (np.array(ratings.classes)[voted] != 0) & (ratings.sizes >= 3)
    if ratings.counts[chosen & ratings.disputed].sum() < 100:
        return None
    part, raters = ratings.take(chosen), len(ratings.raters)
    dissent, weights = part.label != part.per_rating(voted[chosen]), part.per_rating(part.counts)
    rates = np.bincount(part.rater, weights * dissent, raters) / np.bincount(
        part.rater, weights, raters
    ).clip(min=1)
    rate = rates[part.rater]
    excess = np.add.reduceat(dissent - rate, part.starts[:-1])
    return float((part.counts * excess**2).sum() / max((weights * rate * (1 - rate)).sum(), 1e-9))
