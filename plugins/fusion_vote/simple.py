"""SIMPLE: the selective and iterative method for performance level estimation."""

from dataclasses import dataclass

import numpy as np

import fusion

# A discarded rater keeps this tiny weight, and so decides only the items that nobody else labelled.
_DISCARDED_WEIGHT = 1e-12
# A rater who is kept has at least this weight, and so outweighs the discarded even with Dice 0.
_LEAST_KEPT_WEIGHT = 1e-6
# A Dice this close to the threshold reaches it, so that rounding discards nobody.
_DICE_TOLERANCE = 1e-12


@dataclass(frozen=True)
class SimpleOptions(fusion.LabelOptions):
    """The options of `simple`."""

    alpha: float = fusion.option(
        1.0, "Discard raters this many standard deviations under the mean performance.", at_least=0
    )
    reconsider: int = fusion.option(
        3, "For how many iterations a discarded rater may return.", at_least=0
    )
    min_raters: int = fusion.option(3, "Always keep this many raters.", at_least=1)
    max_iter: int = fusion.option(100, "The most iterations.", at_least=1)


class Simple(fusion.Fuser):
    """SIMPLE: vote, measure each rater against the result, discard the poor ones, and repeat.

    A rater's weight is their mean Dice with the current result. The threshold for staying is set
    from the Dice of all raters, discarded or not, so that it does not keep rising as raters leave.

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
        """Alternate between selecting raters and voting, until neither changes."""
        from fusion import em

        ratings = observation
        is_kept = np.ones(len(ratings.raters), bool)
        shares = em.vote_shares(ratings)
        fused_labels = em.decide(shares)[0]

        for iteration in range(1, options.max_iter + 1):
            previous_labels = fused_labels
            was_kept = is_kept

            # Measure the raters against the current result, and select the good ones.
            dice = _mean_dice(ratings, fused_labels)
            may_return = iteration <= options.reconsider
            is_kept = _select_raters(dice, was_kept | may_return, options)

            # Vote again, with each kept rater's Dice as their weight.
            weights = np.where(is_kept, dice.clip(min=_LEAST_KEPT_WEIGHT), _DISCARDED_WEIGHT)
            shares = em.vote_shares(ratings, weights)
            fused_labels = em.decide(shares)[0]
            context.progress("Selecting", iteration)

            # Test for convergence.
            same_labels = np.array_equal(previous_labels, fused_labels)
            converged = same_labels and np.array_equal(was_kept, is_kept)
            if converged:
                break

        discarded = [ratings.raters[rater] for rater in np.flatnonzero(~is_kept)]
        return fusion.LabelEstimate(
            shares, converged=converged, iterations=iteration, details={"discarded": discarded}
        )


def _select_raters(dice: np.ndarray, is_eligible: np.ndarray, options: SimpleOptions) -> np.ndarray:
    """Return a mask of the eligible raters whose Dice reaches the threshold.

    The threshold is `alpha` standard deviations under the mean Dice, or lower if that would keep
    fewer than `min_raters`. All the arrays have the shape (raters,).
    """
    best_dice = np.sort(dice[is_eligible])[-options.min_raters :]
    threshold = min(dice.mean() - options.alpha * dice.std(), best_dice[0])
    return is_eligible & (dice >= threshold - _DICE_TOLERANCE)


def _mean_dice(ratings: fusion.Ratings, fused_labels: np.ndarray) -> np.ndarray:
    """Return each rater's Dice with the fused labels, averaged over classes, of shape (raters,).

    The mean leaves out an image's background, and any class that neither the rater nor the result
    has on that rater's items. A rater with no class left scores 1.
    """
    from fusion import em

    fused_posterior = em.one_hot(fused_labels, len(ratings.classes))
    counts = em.count_confusion(ratings, fused_posterior, compact=True)

    # These have the shape (raters, classes).
    overlaps = counts.diagonal(axis1=1, axis2=2)
    summed_sizes = counts.sum(axis=1) + counts.sum(axis=2)
    dice = 2 * overlaps / np.where(summed_sizes > 0, summed_sizes, 1)
    is_scored = summed_sizes > 0
    if ratings.from_images:
        is_scored &= [label != 0 for label in ratings.classes]

    n_scored = is_scored.sum(axis=1)
    mean_dice = (dice * is_scored).sum(axis=1) / n_scored.clip(min=1)
    return np.where(n_scored > 0, mean_dice, 1)
