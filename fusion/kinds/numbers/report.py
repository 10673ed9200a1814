"""The report's sections for fused numbers."""

from typing import Any

import numpy as np

from fusion.core.text import as_text, counted, listed
from fusion.kinds.numbers.fit import NumberFit
from fusion.kinds.numbers.result import NumberResult
from fusion.report.drawing import BLUE, GREY, ORANGE, name_ticks, new_figure, thinned
from fusion.report.page import Listing, Picture, Section
from fusion.report.raters import FEWEST_TO_JUDGE, TOO_FEW_TO_JUDGE, rater_section

# The report shows at most this many items, raters, and answers for one item.
_MOST_ITEMS = 20
_MOST_RATERS = 30
_MOST_ANSWERS = 8
# A rater is called noisy above this many times the median rater's noise.
_NOISY_FACTOR = 2
# A rater with fewer ratings than this is called neither biased nor noisy.
_FEWEST_RATINGS = 10
# The plot of errors reaches this many times as far as the largest error that is not an outlier.
_PLOT_HEADROOM = 1.2


def number_sections(result: NumberResult) -> list[Section]:
    return [_where_to_look(result), _agreement(result.internal), _raters(result)]


def _where_to_look(result: NumberResult) -> Section:
    """Report how precise the items are, and which of them the raters differ on most."""
    fit = result.internal
    table = fit.measurements
    findings = []
    if np.isfinite(fit.margin).any():
        findings.append(
            f"Of {counted(table.n_items, 'item')}, the typical one is known to within "
            f"±{np.nanmedian(fit.margin):.3g} (95%)."
        )
    if fit.is_outlier.any():
        items = fit.rated_items()[np.unique(table.item[fit.is_outlier])]
        names = listed(as_text(item) for item in items)
        findings.append(
            f"{counted(fit.is_outlier.sum(), 'answer')} set aside, on the items {names}."
        )
    n_rated_once = np.count_nonzero(fit.rater_counts == 1)
    if n_rated_once:
        findings.append(f"Only one rater stands behind {counted(n_rated_once, 'item')}.")
    return Section("Where to look", [_widest_items(result)], findings)


def _widest_items(result: NumberResult) -> Listing:
    """List the items whose answers have the largest root mean square error."""
    fit = result.internal
    table = fit.measurements
    spread = np.sqrt(np.bincount(table.item, fit.errors[:, 0] ** 2) / np.bincount(table.item))
    widest = np.argsort(-spread, kind="stable")[:_MOST_ITEMS]

    # `widest` counts only the items that have ratings, so these leave out the others too.
    names = fit.rated_items()
    labels = result.labels[table.rated]
    low = result.low[table.rated]
    high = result.high[table.rated]
    rows = [
        [as_text(names[item]), labels[item], low[item], high[item], _answers_text(fit, item)]
        for item in widest
    ]
    header = ["item", "value", "low", "high", "answers, farthest first"]
    return Listing("The items with the widest spread.", header, rows)


def _answers_text(fit: NumberFit, item: int) -> str:
    """Write out one item's answers with their raters, the farthest from the fused number first."""
    table = fit.measurements
    ratings = np.flatnonzero(table.item == item)
    farthest_first = ratings[np.argsort(-np.abs(fit.errors[ratings, 0]), kind="stable")]
    answers = (
        f"{table.values[rating, 0]:g} ({table.raters[table.rater[rating]]})"
        for rating in farthest_first
    )
    return listed(answers, _MOST_ANSWERS)


def _agreement(fit: NumberFit) -> Section:
    """Plot each answer's error against its item's fused number."""
    errors = fit.errors[:, 0]
    fused = fit.fused[fit.measurements.item, 0]
    # Outliers are drawn at the edge, so that they do not flatten the rest.
    largest_error = np.abs(errors[~fit.is_outlier]).max(initial=0)
    edge = _PLOT_HEADROOM * largest_error if largest_error else 1

    figure = new_figure(10, 4)
    axes = figure.subplots()

    def plot_answers(is_chosen: np.ndarray, **style: Any) -> None:
        ratings = np.flatnonzero(is_chosen)[thinned(is_chosen.sum())]
        if ratings.size:
            axes.scatter(fused[ratings], errors[ratings].clip(-edge, edge), **style)

    plot_answers(~fit.is_outlier, s=10, color=BLUE, alpha=0.4, label="answer")
    plot_answers(fit.is_outlier, s=30, color=ORANGE, marker="x", label="set aside")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="fused value", ylabel="answer − fused value")  # noqa: RUF001
    figure.legend(loc="outside upper left", ncols=2, frameon=False)
    picture = Picture.of(figure, "Each answer's error. Far outliers are at the edge.")
    return Section("Agreement", [picture])


def _raters(result: NumberResult) -> Section:
    """Add a picture of bias and noise to the table of raters, and name those who stand out."""
    section = rater_section(result)
    # Raters whose answers could not be compared with anything have no figures.
    raters: dict[str, Any] = {
        name: rater for name, rater in result.raters.items() if rater.noise is not None
    }
    if not raters:
        return section
    weakest_first = sorted(raters, key=lambda name: -raters[name].mean_absolute_error)
    raters = {name: raters[name] for name in weakest_first}
    weakest = {name: raters[name] for name in weakest_first[:_MOST_RATERS]}
    typical_noise = float(np.median([rater.noise for rater in raters.values()]))
    section.parts.insert(0, _bias_and_noise_picture(weakest))
    section.findings += _rater_findings(raters, typical_noise)
    if len(result.raters) < FEWEST_TO_JUDGE and result.internal.measurements.known is None:
        section.findings.append(TOO_FEW_TO_JUDGE)
    return section


def _bias_and_noise_picture(raters: dict[str, Any]) -> Picture:
    """Plot each rater's bias as a dot, and their noise as its error bar."""
    figure = new_figure(10, max(2.2, 1 + 0.25 * len(raters)))
    axes = figure.subplots()
    bias = [rater.bias for rater in raters.values()]
    noise = [rater.noise for rater in raters.values()]
    axes.errorbar(bias, range(len(raters)), xerr=noise, fmt="o", color=BLUE, capsize=3)
    axes.axvline(0, color=GREY, linewidth=0.8)
    name_ticks(axes.yaxis, list(raters), _MOST_RATERS)
    axes.set(xlabel="bias ± noise", ylim=(len(raters) - 0.5, -0.5))
    return Picture.of(figure, "The raters with the largest errors first.")


def _rater_findings(raters: dict[str, Any], typical_noise: float) -> list[str]:
    """Name the raters whose bias or noise is large beside the typical rater's noise."""
    biased = []
    noisy = []
    for name, rater in raters.items():
        if rater.ratings < _FEWEST_RATINGS:
            continue
        if abs(rater.bias) > typical_noise:
            biased.append(f"{name} ({rater.bias:+.3g})")
        if rater.noise > _NOISY_FACTOR * typical_noise:
            noisy.append(f"{name} ({rater.noise:.3g})")

    findings = []
    if biased:
        findings.append(f"Raters whose bias is more than the typical noise: {listed(biased)}.")
    if noisy:
        findings.append(
            f"Raters with over twice the typical noise of {typical_noise:.3g}: {listed(noisy)}."
        )
    return findings
