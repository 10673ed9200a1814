"""How often the 95% intervals of `agree` hold the true value, in simulations. About 8 minutes.

The true value of a coefficient for classes or grades is its value on 500,000 simulated items.
Those for numbers follow from the model's variances.
"""

from collections import defaultdict
from functools import partial

import numpy as np
from measure import row, table

import fusion
from fusion.agreement.assessment import Request, measure
from fusion.agreement.over_images import over_images

DESIGNS = [(30, 2), (30, 6), (80, 3), (200, 2), (200, 6)]
RUNS = 1000
ACCEPTED = (0.92, 0.98)


def with_gaps(shape, missing, rng):
    """Which of (items, raters) ratings exist. Each item keeps at least one."""
    is_rated = rng.random(shape) >= missing
    is_rated[~is_rated.any(axis=1)] = True
    return is_rated


def as_ratings(labels, n_classes, missing, rng, ordered=False):
    is_rated = with_gaps(labels.shape, missing, rng)
    return fusion.Ratings(
        raters=tuple("abcdef"[: labels.shape[1]]),
        classes=tuple(range(n_classes)),
        starts=np.append(0, is_rated.sum(axis=1).cumsum()),
        rater=np.nonzero(is_rated)[1],
        label=labels[is_rated],
        counts=np.ones(len(labels), int),
        ordered=ordered,
    )


def classes(prevalence, skill, missing, n_items, n_raters, rng):
    """A rater knows the class with the chance `skill`, and otherwise guesses by its prevalence."""
    draw = partial(rng.choice, len(prevalence), p=prevalence)
    knows = rng.random((n_items, n_raters)) < skill
    labels = np.where(knows, draw((n_items, 1)), draw((n_items, n_raters)))
    return as_ratings(labels, len(prevalence), missing, rng)


def grades(n_items, n_raters, rng):
    """Each rater cuts a noisy view of a hidden severity into five grades."""
    seen = rng.normal(size=(n_items, 1)) + rng.normal(0, 0.55, (n_items, n_raters))
    return as_ratings(np.digitize(seen, [-1.2, -0.3, 0.5, 1.4]), 5, 0, rng, ordered=True)


def numbers(offsets, missing, n_items, n_raters, rng):
    """Items vary by 1, errors by 0.5, and new raters' offsets are drawn for each run."""
    offset = rng.normal(0, offsets, n_raters)
    values = rng.normal(size=(n_items, 1)) + offset + rng.normal(0, 0.5, (n_items, n_raters))
    item, rater = np.nonzero(with_gaps(values.shape, missing, rng))
    names = tuple("abcdef"[:n_raters])
    measurements = fusion.Measurements(names, item, rater, values[item, rater, None])

    k = 1 / np.mean(1 / np.bincount(item))
    bias, reach = offset[0] - offset[1], 1.96 * 0.5 * np.sqrt(2)
    truths = {"bias": bias, "lower-limit": bias - reach, "upper-limit": bias + reach}
    errors = {"c": 0.25, "a": 0.25 + offsets**2}
    if offsets == 0:  # The one-way model and alpha take the raters to be interchangeable.
        errors["1"] = 0.25
        truths["krippendorff-alpha"] = 0.8
    for model, error in errors.items():
        truths |= {f"icc-{model}-1": 1 / (1 + error), f"icc-{model}-k": 1 / (1 + error / k)}
    return measurements, truths


def first_figures(observation):
    """The overall figure of each statistic, or else that of the first pair."""
    figures = measure(observation, Request()).figures
    return {figure.statistic: figure for figure in reversed(figures) if figure.label is None}


def of_ratings(simulate, n_items, n_raters, rng):
    population = first_figures(simulate(500_000, n_raters, rng))
    truths = {name: figure.value for name, figure in population.items()}
    for _ in range(RUNS):
        yield first_figures(simulate(n_items, n_raters, rng)), truths


def of_numbers(offsets, missing, n_items, n_raters, rng):
    for _ in range(RUNS):
        measurements, truths = numbers(offsets, missing, n_items, n_raters, rng)
        yield first_figures(measurements), truths


def of_images(n_images, n_raters, rng):
    """Each image's Dice and distance are drawn from skewed distributions, as real ones are."""
    truths = {"dice": 12 / 14, "hausdorff-95": np.exp(1 + 0.6**2 / 2)}
    for seed in range(RUNS):
        drawn = {"dice": rng.beta(12, 2, n_images), "hausdorff-95": rng.lognormal(1, 0.6, n_images)}
        figures = [fusion.AgreementFigure(name, v) for name in drawn for v in drawn[name]]
        yield {f.statistic: f for f in over_images(figures, fusion.Context(seed))}, truths


SCENARIOS = {
    "Three classes, kappa 0.5": partial(of_ratings, partial(classes, [0.5, 0.3, 0.2], 0.71, 0)),
    "Three classes, kappa 0.85": partial(of_ratings, partial(classes, [0.5, 0.3, 0.2], 0.92, 0)),
    "Three classes, 25% missing": partial(of_ratings, partial(classes, [0.5, 0.3, 0.2], 0.8, 0.25)),
    "One class has 90%": partial(of_ratings, partial(classes, [0.9, 0.1], 0.8, 0)),
    "Five grades": partial(of_ratings, grades),
    "Numbers": partial(of_numbers, 0, 0),
    "Numbers, raters' offsets": partial(of_numbers, 0.25, 0),
    "Numbers, offsets, 25% missing": partial(of_numbers, 0.25, 0.25),
    "Means over images": of_images,
}


def coverages(runs):
    """The share of intervals that hold the truth, by statistic. Undefined figures do not count."""
    hits = defaultdict(list)
    for figures, truths in runs:
        for name, truth in truths.items():
            figure = figures[name]
            if figure.high is not None:
                low = -np.inf if figure.low is None else figure.low
                hits[name].append(low <= truth <= figure.high)
    return {name: np.mean(held) for name, held in hits.items()}


if __name__ == "__main__":
    table("Simulation", "Lowest", "Highest", "Outside 92% to 98%, by items × raters")
    for scenario, simulate in SCENARIOS.items():
        rng = np.random.default_rng(0)
        shares = []
        outside = defaultdict(list)
        for n_items, n_raters in DESIGNS:
            for name, share in coverages(simulate(n_items, n_raters, rng)).items():
                shares.append(share)
                if not ACCEPTED[0] <= share <= ACCEPTED[1]:
                    outside[f"{n_items}×{n_raters}"].append(f"`{name}` {share:.1%}")
        misses = "; ".join(f"{design}: {', '.join(names)}" for design, names in outside.items())
        row(scenario, f"{min(shares):.1%}", f"{max(shares):.1%}", misses or "None")
