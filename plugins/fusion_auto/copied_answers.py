"""Finding raters whose numbers are copies of another's, so that `robust-mean` counts them once.

Two raters who always agree to the last digit would otherwise both seem to have no noise.
"""

import numpy as np

import fusion

# One rater has copied another if they agree exactly on at least this share of the answers of
# whichever gave fewer, and on at least this many answers.
_COPIED_SHARE = 0.9
_FEWEST_COPIED = 8
# Exact agreement shows copying only if it is otherwise rare: under this share of the other pairs.
_RARE_TIE_SHARE = 0.25
# The warning names at most this many pairs of raters.
_PAIRS_SHOWN = 6


def find_originals(measurements: fusion.Measurements) -> np.ndarray:
    """Return the index of the rating that each rating was copied from, of shape (ratings,).

    A rating that is no copy has its own index. Among equal answers, the first rater's is taken to
    be the original.
    """
    item = measurements.item
    rater = measurements.rater
    values = measurements.values

    # Sort by item, value and rater, so that equal answers to an item are adjacent. Then compare
    # each rating with the one before it.
    order = np.lexsort((rater, *values.T, item))
    earlier = order[:-1]
    later = order[1:]
    is_same_item = item[earlier] == item[later]
    is_tie = is_same_item & np.all(values[earlier] == values[later], axis=1)
    is_copy = np.zeros_like(is_tie)
    is_copy[is_tie] = _tie_often(measurements, rater[earlier[is_tie]], rater[later[is_tie]])

    original_index = np.arange(len(order))
    is_independent = is_same_item & ~is_copy
    n_chance_ties = np.count_nonzero(is_tie & is_independent)
    if n_chance_ties < _RARE_TIE_SHARE * np.count_nonzero(is_independent):
        # In the sorted order, a rating's original is the last one up to it that is no copy.
        copies_previous = np.append(False, is_copy)
        positions_of_originals = np.where(copies_previous, 0, np.arange(len(order)))
        original_index[order] = order[np.maximum.accumulate(positions_of_originals)]
    return original_index


def _tie_often(
    measurements: fusion.Measurements, first_rater: np.ndarray, second_rater: np.ndarray
) -> np.ndarray:
    """Return, for each tie, whether its two raters tie often enough for one to be a copy.

    The two arrays have the shape (ties,), and hold the raters on either side of each tie.
    """
    pair_codes = first_rater * len(measurements.raters) + second_rater
    _, pair, ties_by_pair = np.unique(pair_codes, return_inverse=True, return_counts=True)
    answers_by_rater = np.bincount(measurements.rater)
    fewer_answers = np.minimum(answers_by_rater[first_rater], answers_by_rater[second_rater])
    return ties_by_pair[pair] >= np.maximum(_COPIED_SHARE * fewer_answers, _FEWEST_COPIED)


def report_copies(
    estimate: fusion.MeasurementEstimate,
    measurements: fusion.Measurements,
    original_index: np.ndarray,
    context: fusion.Context,
) -> None:
    """Give each copying rater their source's bias, scale and noise in `estimate`, and warn.

    `original_index` is what `find_originals` returned for `measurements`.
    """
    names = measurements.raters
    is_copy = original_index != np.arange(len(original_index))
    source_rater = np.arange(len(names))
    source_rater[measurements.rater[is_copy]] = measurements.rater[original_index[is_copy]]

    if estimate.bias is not None:
        estimate.bias = estimate.bias[source_rater]
    if estimate.scale is not None:
        estimate.scale = estimate.scale[source_rater]
    if estimate.noise is not None:
        estimate.noise = estimate.noise[source_rater]

    pairs = [
        f"{names[source]} and {names[rater]}"
        for rater, source in enumerate(source_rater)
        if source != rater
    ]
    listed_pairs = "; ".join(pairs[:_PAIRS_SHOWN])
    context.warn(f"These raters' answers are copies, so each pair counts once: {listed_pairs}.")
