"""A weighted mean that learns each rater's bias and noise, and sets outliers aside."""

from dataclasses import dataclass, replace

import numpy as np

import fusion
from fusion_auto.copied_answers import find_originals, report_copies


@dataclass(frozen=True)
class RobustMeanOptions:
    """The options of `robust-mean`."""

    bias: bool = fusion.option(True, "For numbers: learn and remove each rater's bias and scale.")
    cutoff: float = fusion.option(
        5.0, "An answer this many standard deviations out is an outlier.", at_least=2
    )
    max_iter: int = fusion.option(500, "The most iterations.", at_least=1)
    tol: float = fusion.option(
        1e-3,
        "Stop when values and their standard errors move by less than this many standard errors.",
        at_least=0,
    )


class RobustMean(fusion.Fuser):
    """A mean of numbers or landmarks that corrects raters' bias, and weighs them by their noise.

    Rater j answers bias_j + scale_j × truth, with Gaussian noise. The noise variance is the product
    of three factors: one for the rater, one for the item, and one for amounts of this size or
    landmarks of this name. An answer far from most others is set aside. The truth is where the
    typical rater's answers lie, unless known items show that all are biased alike.

    Example: fusion fuse scores.csv --answers numbers -m robust-mean -o out.csv
    """

    name = "robust-mean"
    accepts = (fusion.Measurements,)
    supports = frozenset({"missing", "repeated", "known"})
    Options = RobustMeanOptions

    def fuse(
        self, observation: fusion.Measurements, options: RobustMeanOptions, context: fusion.Context
    ) -> fusion.MeasurementEstimate:
        """Merge repeats, leave out copied answers, and fit the model to the rest."""
        merged, merged_index = _merge_repeats(observation)
        original_index = find_originals(merged)
        is_original = original_index == np.arange(len(original_index))
        originals = replace(
            merged,
            item=merged.item[is_original],
            rater=merged.rater[is_original],
            values=merged.values[is_original],
        )
        estimate = _fit(originals, options, context)

        # Each rating of the input is an outlier if the one that stood for it in the fit is.
        assert estimate.outlier is not None
        index_in_fit = np.cumsum(is_original) - 1
        estimate.outlier = estimate.outlier[index_in_fit[original_index[merged_index]]]
        if not is_original.all():
            report_copies(estimate, merged, original_index, context)
        return estimate


def _fit(
    measurements: fusion.Measurements, options: RobustMeanOptions, context: fusion.Context
) -> fusion.MeasurementEstimate:
    """Run EM until the truths and their standard errors stop moving, and return the estimate."""
    # This module imports scipy, which is slow to load.
    from fusion_auto.rater_model import RaterModel

    # A new model has already made its first E-step.
    model = RaterModel(measurements, options.cutoff, learns_bias=options.bias)
    standard_errors = model.standard_errors()
    for iteration in range(1, options.max_iter + 1):
        previous_truth = model.truth
        previous_standard_errors = standard_errors

        model.m_step()
        model.e_step()
        context.progress("Estimating", iteration)

        # Test for convergence, by the items' mean change in units of their standard errors.
        standard_errors = model.standard_errors()
        change = np.linalg.norm(model.truth - previous_truth, axis=1)
        change += np.abs(standard_errors - previous_standard_errors)
        converged = bool(np.mean(change / standard_errors) < options.tol)
        if converged:
            break

    estimate = model.estimate()
    estimate.converged = converged
    estimate.iterations = iteration
    return estimate


def _merge_repeats(measurements: fusion.Measurements) -> tuple[fusion.Measurements, np.ndarray]:
    """Replace each rater's repeats of an item by their median.

    Returns:
        The merged measurements, and a (ratings,) array with each input rating's index among them.
    """
    from fusion.em import group_medians

    # Ratings are sorted by item and then by rater, so repeats are adjacent.
    item_and_rater = measurements.item * len(measurements.raters) + measurements.rater
    is_first = np.diff(item_and_rater, prepend=-1) > 0
    merged_index = np.cumsum(is_first) - 1
    if is_first.all():
        return measurements, merged_index

    n_merged = merged_index[-1] + 1
    medians = [group_medians(values, merged_index, n_merged) for values in measurements.values.T]
    merged = replace(
        measurements,
        item=measurements.item[is_first],
        rater=measurements.rater[is_first],
        values=np.column_stack(medians),
    )
    return merged, merged_index
