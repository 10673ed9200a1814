"""From points and options to a fitted model."""

from dataclasses import replace

import numpy as np

import fusion
from fusion import em
from fusion_wdem.engine import Fit, Mixture, Problem
from fusion_wdem.model import Model, Space, Weighting, judge
from fusion_wdem.options import MixtureOptions, RandomWeightOptions, WeightedOptions
from fusion_wdem.rounding import unrounded
from fusion_wdem.weights import DensityWeights, usual_variance

# As a share of a feature's variance. It keeps duplicates and tiny clusters from being singular.
_FLOOR = 1e-6
_FEWEST_POINTS = 5  # in a cluster, when their number is being chosen
_GUESSED_CLUSTERS = 5  # for choosing the covariance type before their number is known


def cluster(
    method: str, points: fusion.Points, options: MixtureOptions, context: fusion.Context
) -> fusion.ClusterResult:
    if points.weights is not None and not isinstance(options, WeightedOptions):
        raise fusion.OptionError(f"{method} cannot use weights. Use -m fwd-em or -m wd-em.")
    # Sorted, so that nothing depends on the order of the rows.
    keys = (
        points.coordinates.T if points.weights is None else [points.weights, *points.coordinates.T]
    )
    order, rng = np.lexsort(keys), context.rng()
    space = _space(points.coordinates[order], options.standardise)
    if constant := [
        points.names[i] if points.names else str(i + 1) for i in np.flatnonzero(space.scale == 0)
    ]:
        context.warn(f"These features are constant, and play no part: {', '.join(constant[:10])}.")
    x, given = (
        space.enter(points.coordinates[order]),
        None if points.weights is None else points.weights[order],
    )
    fewest, most = _range_of_clusters(x, options, method)
    seen = x
    if fewest < most and isinstance(options, WeightedOptions) and options.criterion == "icl":
        seen = space.enter(unrounded(points.coordinates[order], rng))

    weighting = _weighting(seen, given, space, options, rng)
    values = weighting.values(seen, given)
    if isinstance(options, RandomWeightOptions):
        weighting = replace(weighting, variance=options.weight_variance or usual_variance(values))
    diagonal, floor = _is_diagonal(x, options), _floor(seen, space, options)
    log_volume = (
        float(np.log(np.ptp(x, axis=0) + 4 * np.sqrt(floor)).sum()) if method == "gmm-u" else None
    )
    weights = weighting.model(values, x.shape[1])
    problem = Problem(
        em.Cloud(seen, diagonal), weights, floor, log_volume, options.max_iter, options.tol
    )

    fit = _best_fit(problem, seen, fewest, most, options, rng, context)
    if not np.array_equal(seen, x):
        weights = weighting.model(weighting.values(x, given), x.shape[1])
        problem = replace(problem, cloud=em.Cloud(x, diagonal), weights=weights)
        fit = replace(fit, log_likelihood=problem.expect(fit.mixture)[2])
    mixture = fit.mixture.take(np.lexsort(fit.mixture.means.T[::-1]))
    shares, after = judge(problem, mixture)
    cutoffs = np.full(len(shares), 0.5)
    if isinstance(options, WeightedOptions):
        cutoffs = options.outlier_share * (shares @ after**2) / (shares @ after).clip(min=1e-300)
    back = np.argsort(order)
    result = Model(mixture, space, weighting, log_volume, cutoffs).result(
        points, shares[:, back], after[back]
    )
    result.converged, result.iterations = fit.converged, fit.iterations
    result.details = {
        "covariance": "diagonal" if diagonal else "full",
        "log_likelihood": fit.log_likelihood - len(x) * np.log(space.scale[space.scale > 0]).sum(),
        "weight_variance": weighting.variance,
    }
    if len(shares) == most > fewest and most == options.max_clusters:
        context.warn(
            f"{method} chose the most clusters that it may. Add -p max_clusters={2 * most}."
        )
    return result


def _space(coordinates: np.ndarray, standardise: bool) -> Space:
    spread = coordinates.std(axis=0) * (np.ptp(coordinates, axis=0) > 0)
    return Space(coordinates.mean(axis=0), spread if standardise else (spread > 0) * spread.max())


def _weighting(
    x: np.ndarray,
    given: np.ndarray | None,
    space: Space,
    options: MixtureOptions,
    rng: np.random.Generator,
) -> Weighting:
    if not isinstance(options, WeightedOptions):
        return Weighting(weighted=False)
    if given is not None:
        if (options.width, options.neighbours) != (None, WeightedOptions.neighbours):
            raise fusion.OptionError(
                "width and neighbours are for density weights, not given ones."
            )
        return Weighting(weighted=True)
    unit = 1 if options.standardise else space.scale.max() or 1
    width = options.width and options.width / unit**2
    return Weighting(True, DensityWeights.fit(x, options.neighbours, width, rng))


def _is_diagonal(x: np.ndarray, options: MixtureOptions) -> bool:
    size, dimensions = x.shape
    if options.covariance != "auto" or dimensions <= 3:
        return options.covariance == "diagonal"
    return size / (options.clusters or _GUESSED_CLUSTERS) < dimensions * (dimensions + 3) / 2


def _floor(x: np.ndarray, space: Space, options: MixtureOptions) -> np.ndarray:
    floor = _FLOOR * np.where(x.any(axis=0), x.var(axis=0), 1)
    for axis, values in enumerate(map(np.unique, x.T)):
        # Counts and grades hide their rounding error, without which a cluster can sit on one value.
        if 1 < len(values) < len(x) / 20:
            floor[axis] += np.diff(values).min() ** 2 / 12
    if options.least_spread and space.scale.any():
        floor += (options.least_spread / space.scale[space.scale > 0]) ** 2
    return floor


def _range_of_clusters(x: np.ndarray, options: MixtureOptions, method: str) -> tuple[int, int]:
    fewest, most = options.min_clusters, options.max_clusters
    if options.clusters:
        if (fewest, most) != (MixtureOptions.min_clusters, MixtureOptions.max_clusters):
            raise fusion.OptionError(f"{method}: give clusters or a range of them, not both.")
        fewest = most = options.clusters
    if fewest > most:
        raise fusion.OptionError(f"{method}: min_clusters is above max_clusters.")
    different = 1 + int(np.diff(x, axis=0).any(axis=1).sum())  # the points are sorted
    if different < fewest:
        raise fusion.InputError(
            f"{fewest} clusters were asked for, but there are only {different} different points."
        )
    return fewest, max(fewest, min(most, different, len(x) // _FEWEST_POINTS))


def _best_fit(
    problem: Problem,
    x: np.ndarray,
    fewest: int,
    most: int,
    options: MixtureOptions,
    rng: np.random.Generator,
    context: fusion.Context,
) -> Fit:
    def start(clusters: int) -> Mixture:
        # k-means goes for distant points. Squared weights keep it from starting on outliers.
        seeding_weights = (problem.weights.weights / problem.weights.weights.max()) ** 2 + 1e-12
        tries = 3 if fewest == most else 1
        return problem.start(
            em.k_means(x, clusters, rng, weights=seeding_weights, restarts=tries)[1]
        )

    fits = []
    for attempt in range(options.restarts + 1):
        if fewest == most or not isinstance(options, WeightedOptions):
            fits += [problem.with_bic(problem.run(start(k))) for k in range(fewest, most + 1)]
        else:
            pruned = problem.pruned_fits(start(most), fewest)
            is_icl = options.criterion == "icl"
            fits += map(problem.with_small_sample_icl, pruned) if is_icl else pruned
        context.progress("Fitting", attempt + 1, options.restarts + 1)
    # The first of the runs that reached the best optimum, whichever of them rounding favours.
    least = min(fit.criterion for fit in fits)
    return next(fit for fit in fits if fit.criterion <= least + 1e-6 * len(x))
