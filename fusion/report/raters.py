"""The report's ranking of raters."""

from typing import Any

import numpy as np

from fusion.report.drawing import name_ticks, new_figure, picture
from fusion.report.page import Listing, Picture, Section
from fusion.results.base import Result
from fusion.results.detections import ClickerPerformance
from fusion.results.labels import LabelResult
from fusion.results.performance import RaterPerformance
from fusion.text import counted, listed

_BEST, _WEAKEST, _MATRICES = 10, 20, 6
_THIN = 10  # ratings or clicks
_BEHIND = 0.1  # the typical rater, beyond what chance explains


def rater_section(result: Result) -> Section:
    section, raters = Section("Raters"), result.raters
    header, rows = result._rater_table()
    if not rows:
        return section
    is_image = isinstance(result, LabelResult) and result._ratings.from_images
    standings = [_standing(rater, is_image) for rater in raters.values()]
    if None in standings:  # a plugin's own figures, of which we cannot say which way is up
        section.parts.append(
            Listing(f"Of {counted(len(rows), 'rater')}.", header, rows[: _BEST + _WEAKEST])
        )
        return section
    score, evidence = np.array(standings, float).T
    # Two good and two bad imagined ratings, so that one lucky or unlucky answer tops no list.
    steadied = np.nan_to_num((score * evidence + 2) / (evidence + 4), nan=0.5)
    margin = 2 * np.sqrt(steadied * (1 - steadied) / (evidence + 4))
    order, names = np.argsort(-steadied, kind="stable"), list(raters)
    weakest = np.argsort(steadied + margin, kind="stable")
    chosen = {*order[:_BEST], *weakest[:_WEAKEST]} if len(rows) > _BEST + _WEAKEST else set(order)
    measure = "accuracy" if "accuracy" in header else "mean of its three rates"
    caption = f"Ranked by estimated {measure}, allowing for how much evidence there is."
    if len(chosen) < len(rows):
        caption += f" The best and the weakest of {len(rows):,}; --raters writes them all."
    ranked = [[rank, *rows[i], score[i]] for rank, i in enumerate(order, 1) if i in chosen]
    if not is_image:  # an image's report opens with its raters
        titles = ["rank", *(title.replace("_", " ") for title in header), "score"]
        section.parts.append(Listing(caption, titles, ranked))

    typical = float(np.median(steadied))
    behind = [
        f"{names[i]} ({score[i]:.2f})"
        for i in weakest
        if steadied[i] + margin[i] < typical - _BEHIND
    ]
    if behind:
        section.findings.append(
            f"Raters who need attention, against a typical score of {typical:.2f}: "
            f"{listed(behind)}."
        )
    elif len(rows) > 2:
        section.findings.append(f"No rater is clearly behind the typical score of {typical:.2f}.")
    else:
        section.findings.append("With fewer than three raters, the data cannot tell who is right.")
    if thin := np.count_nonzero(evidence < _THIN):
        section.findings.append(
            f"Figures for {counted(thin, 'rater')} rest on fewer than {_THIN} answers."
        )
    if isinstance(result, LabelResult):
        section.parts.append(
            "Confusion matrices, weakest raters first. Darker is likelier; grey has no evidence."
        )
        section.parts += [
            _matrix(names[i], raters[names[i]], result.classes) for i in weakest[:_MATRICES]
        ]
    return section


def _standing(rater: Any, is_image: bool) -> tuple[float, float] | None:
    """One figure from 0 to 1, and how many answers it rests on."""
    if isinstance(rater, ClickerPerformance):
        rates = [
            r for r in (rater.reliability, rater.sensitivity, rater.specificity) if r is not None
        ]
        return float(np.mean(rates)) if rates else np.nan, rater.clicks
    if not isinstance(rater, RaterPerformance):
        return None
    # In an image, accuracy would be all background.
    score = rater.dice if is_image and rater.dice is not None else rater.accuracy
    return np.nan if score is None else score, rater.ratings


def _matrix(name: str, rater: RaterPerformance, classes: tuple[Any, ...]) -> Picture:
    figure = new_figure(3.4, 3.2)
    axes = figure.subplots()
    axes.imshow(rater.confusion, cmap="Blues", vmin=0, vmax=1, interpolation="nearest")
    axes.set(facecolor="lightgrey", xlabel="said", ylabel="truth")
    name_ticks(axes.xaxis, classes, 8, rotation=90 * any(len(str(c)) > 4 for c in classes))
    name_ticks(axes.yaxis, classes, 8)
    if len(classes) <= 6:
        for (row, column), share in np.ndenumerate(rater.confusion):
            if share >= 0.005:
                colour = "white" if share > 0.55 else "black"
                axes.text(
                    column, row, f"{share:.2f}", ha="center", va="center", size=9, color=colour
                )
    return picture(figure, f"{name}, from {counted(rater.ratings, 'rating')}", is_small=True)
