"""Selective and iterative fusion."""

from dataclasses import dataclass

import numpy as np

import fusion

# Discarded raters decide only what nobody else labelled.
_DISCARDED = 1e-12


@dataclass(frozen=True)
class SimpleOptions(fusion.LabelOptions):
    alpha: float = fusion.option(
        1.0, "Discard raters this many standard deviations under the mean performance.", at_least=0
    )
    reconsider: int = fusion.option(
        3, "For how many iterations the discarded may return.", at_least=0
    )
    min_raters: int = fusion.option(3, "Always keep this many.", at_least=1)
    max_iter: int = fusion.option(100, "The most iterations.", at_least=1)


class Simple(fusion.Fuser):
    """SIMPLE: vote, measure each rater against the result, discard the poor ones, and repeat.

    A rater's weight is their mean Dice with the current result. The bar for staying is set from
    all raters' figures, so that it does not rise without end as raters leave.

    Langerak et al. (2010), IEEE Transactions on Medical Imaging 29, 2000-2008.

    Example: fusion fuse atlas*.nii.gz -m simple -p alpha=0.5 -o out.nii.gz
    """

    name = "simple"
    accepts = (fusion.Ratings,)
    supports = frozenset({"missing", "repeated"})
    Options = SimpleOptions

    def fuse(
        self, observation: fusion.Ratings, options: SimpleOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        from fusion import em

        ratings = observation
        kept, shares = np.ones(len(ratings.raters), bool), em.vote_shares(ratings)
        fused = em.decide(shares)[0]
        for iteration in range(1, options.max_iter + 1):
            certain = em.one_hot(fused, len(ratings.classes))
            dice = _mean_dice(ratings, em.count_confusion(ratings, certain, compact=True))
            eligible = kept | (iteration <= options.reconsider)
            bar = min(
                dice.mean() - options.alpha * dice.std(),
                np.sort(dice[eligible])[-options.min_raters :][0],
            )
            before, kept = (fused, kept), eligible & (dice >= bar - 1e-12)
            shares = em.vote_shares(ratings, np.where(kept, dice.clip(min=1e-6), _DISCARDED))
            fused = em.decide(shares)[0]
            context.progress("Selecting", iteration)
            if converged := np.array_equal(before[0], fused) and np.array_equal(before[1], kept):
                break
        discarded = [name for name, stays in zip(ratings.raters, kept, strict=True) if not stays]
        return fusion.LabelEstimate(
            shares, converged=converged, iterations=iteration, details={"discarded": discarded}
        )


def _mean_dice(ratings: fusion.Ratings, counts: np.ndarray) -> np.ndarray:
    sizes = counts.sum(axis=1) + counts.sum(axis=2)
    scored = (sizes > 0) & [not ratings.from_images or label != 0 for label in ratings.classes]
    dice = 2 * counts.diagonal(0, 1, 2) / np.where(sizes > 0, sizes, 1)
    return np.where(
        scored.any(axis=1), (dice * scored).sum(axis=1) / scored.sum(axis=1).clip(min=1), 1
    )
