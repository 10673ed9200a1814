"""The report's sections for fused numbers."""

from typing import Any

import numpy as np

from fusion.core.text import as_text, counted, listed
from fusion.kinds.numbers.result import NumberResult
from fusion.report.drawing import BLUE, GREY, ORANGE, name_ticks, new_figure, thinned
from fusion.report.page import Listing, Picture, Section
from fusion.report.raters import rater_section

_MOST_ITEMS, _MOST_RATERS, _MOST_ANSWERS = 20, 30, 8
_NOISY = 2  # times the typical rater's noise
_ENOUGH = 10  # ratings


def number_sections(result: NumberResult) -> list[Section]:
    return [_where_to_look(result), _agreement(result), _raters(result)]


def _where_to_look(result: NumberResult) -> Section:
    given, outlier = result._given, result._outlier
    rated, items = np.flatnonzero(given.rated), given.n_items
    spread = np.sqrt(np.bincount(given.item, result._errors[:, 0] ** 2) / np.bincount(given.item))
    labels, low, high, rows = result.labels, result.low, result.high, list[list[Any]]()
    for item in np.argsort(-spread, kind="stable")[:_MOST_ITEMS]:
        own = np.flatnonzero(given.item == item)
        own = own[np.argsort(-np.abs(result._errors[own, 0]), kind="stable")]
        answers = (f"{given.values[i, 0]:g} ({given.raters[given.rater[i]]})" for i in own)
        at = rated[item]
        rows.append(
            [
                as_text(result.items[at]),
                labels[at],
                low[at],
                high[at],
                listed(answers, _MOST_ANSWERS),
            ]
        )
    header = ["item", "value", "low", "high", "answers, farthest first"]
    section = Section("Where to look", [Listing("The items with the widest spread.", header, rows)])
    if np.isfinite(result._margin).any():
        section.findings.append(
            f"Of {counted(items, 'item')}, the typical one is known to within "
            f"±{np.nanmedian(result._margin):.3g} (95%)."
        )
    if outlier.any():
        names = map(as_text, result.items[rated[np.unique(given.item[outlier])]])
        section.findings.append(
            f"{counted(outlier.sum(), 'answer')} set aside, on the items {listed(names)}."
        )
    if alone := np.count_nonzero(result._voices == 1):
        section.findings.append(f"Only one rater stands behind {counted(alone, 'item')}.")
    return section


def _agreement(result: NumberResult) -> Section:
    given, errors, outlier = result._given, result._errors[:, 0], result._outlier
    fused, figure = result._value[given.item, 0], new_figure(10, 4)
    axes: Any = figure.subplots()
    # Outliers are drawn at the edge, so that they do not flatten the rest.
    reach = 1.2 * np.abs(errors[~outlier]).max(initial=0) or 1
    for chosen, style in (
        (~outlier, {"s": 10, "color": BLUE, "alpha": 0.4, "label": "answer"}),
        (outlier, {"s": 30, "color": ORANGE, "marker": "x", "label": "set aside"}),
    ):
        if (own := np.flatnonzero(chosen)[thinned(chosen.sum())]).size:
            axes.scatter(fused[own], errors[own].clip(-reach, reach), **style)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="fused value", ylabel="answer − fused value")  # noqa: RUF001
    figure.legend(loc="outside upper left", ncols=2, frameon=False)
    return Section(
        "Agreement", [Picture.of(figure, "Each answer's error. Far outliers are at the edge.")]
    )


def _raters(result: NumberResult) -> Section:
    section = rater_section(result)
    raters: dict[str, Any] = {n: r for n, r in result.raters.items() if r.noise is not None}
    if not raters:
        return section
    names = sorted(raters, key=lambda name: -raters[name].mean_absolute_error)[:_MOST_RATERS]
    figure = new_figure(10, max(2.2, 1 + 0.25 * len(names)))
    axes = figure.subplots()
    bias, noise = ([getattr(raters[name], field) for name in names] for field in ("bias", "noise"))
    axes.errorbar(bias, range(len(names)), xerr=noise, fmt="o", color=BLUE, capsize=3)
    axes.axvline(0, color=GREY, linewidth=0.8)
    name_ticks(axes.yaxis, names, _MOST_RATERS)
    axes.set(xlabel="bias ± noise", ylim=(len(names) - 0.5, -0.5))
    section.parts.insert(0, Picture.of(figure, "The raters with the largest errors first."))

    typical = float(np.median([rater.noise for rater in raters.values()]))
    steady = [name for name in names if raters[name].ratings >= _ENOUGH]
    if leaning := [f"{n} ({raters[n].bias:+.3g})" for n in steady if abs(raters[n].bias) > typical]:
        section.findings.append(
            f"Raters whose bias is more than the typical noise: {listed(leaning)}."
        )
    if noisy := [
        f"{n} ({raters[n].noise:.3g})" for n in steady if raters[n].noise > _NOISY * typical
    ]:
        section.findings.append(
            f"Raters with over twice the typical noise of {typical:.3g}: {listed(noisy)}."
        )
    if len(result.raters) < 3 and result._given.known is None:
        section.findings.append("With fewer than three raters, the data cannot tell who is right.")
    return section
