"""The report's sections for a fused table, and the raters' section of every categorical result."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from fusion.core.ratings import Label, Ratings
from fusion.core.result import ResultBase
from fusion.core.text import as_text, counted, listed
from fusion.kinds.ratings.calibration.report import calibration_sections
from fusion.kinds.ratings.grade_result import GradeResult, GraderPerformance
from fusion.kinds.ratings.performance import RaterPerformance
from fusion.kinds.ratings.result import TableResult
from fusion.report.drawing import BLUE, GREY, name_ticks, new_figure
from fusion.report.page import UNSURE, Listing, Picture, Section, shown
from fusion.report.raters import TITLE, ranked_raters

#: The table of the least certain items has at most this many rows.
_MOST_ITEMS = 20
#: A finding names at most this many items to check first.
MOST_TO_CHECK = 5
#: An item's tally of votes shows at most this many labels, each cut to this many characters.
_MOST_TALLIED = 5
_LONGEST_LABEL = 40
#: The chart of classes has bars for at most this many.
_MOST_CLASSES = 20
#: The histogram of confidence has this many bins.
_CONFIDENCE_BINS = 20
#: Each of a label's two bars is this thick, where the labels are 1 apart.
_BAR_THICKNESS = 0.4

#: A grader's bias is reported if it rests on this many ratings, and is at least this many steps.
_FEWEST_RATINGS_FOR_BIAS = 20
_NOTABLE_BIAS = 0.3

#: Confusion matrices are drawn for at most this many raters.
_MOST_MATRICES = 6
#: Each axis of a matrix names at most this many classes.
_MOST_TICKS = 8
#: The names under a matrix are turned upright if any has more characters than this.
_LONGEST_LEVEL_NAME = 4
#: A matrix has room for its numbers if it has at most this many classes.
_MOST_CLASSES_WITH_NUMBERS = 6
#: A smaller probability would be written as 0.00, so it is left out.
_SMALLEST_WRITTEN = 0.005
#: A cell with a greater probability is so dark that its number is written in white.
_DARK_CELL = 0.55


def table_sections(result: TableResult) -> list[Section]:
    """Return the sections on any known items, the least certain items, the classes and raters."""
    where_to_look = _where_to_look(result)
    classes = Section("Classes", [_classes_picture(result)])
    return [*calibration_sections(result.internal), where_to_look, classes, _raters_section(result)]


def _raters_section(result: TableResult) -> Section:
    if result.internal.ratings.anonymous:
        return Section(TITLE, ["Tallies do not say who voted, so there are no figures for raters."])
    section = rater_confusions(result)
    if isinstance(result, GradeResult):
        section.findings += _bias_findings(result)
    return section


def _where_to_look(result: TableResult) -> Section:
    """List the least certain of the rated items, and say how much the raters differ."""
    ratings = result.internal.ratings
    rated = np.flatnonzero(result.internal.table.rated)
    confidence = result.confidence[rated]
    rows: list[list[Any]] = []
    for index in np.argsort(confidence, kind="stable")[:_MOST_ITEMS]:
        item = as_text(result.items[rated[index]])
        label = as_text(result.labels[rated[index]])
        rows.append([item, label, confidence[index], _tally(ratings, index)])
    listing = Listing("The least certain items.", ["item", "label", "confidence", "votes"], rows)

    n_unsure = int(np.count_nonzero(confidence < UNSURE))
    findings = [
        f"Raters differ on {ratings.disputed.mean():.0%} of {counted(len(rated), 'item')}. The "
        f"result is under {UNSURE:.0%} sure of {n_unsure:,}, with {counted(result.ties, 'tie')}."
    ]
    if n_unsure:
        first_items = [row[0] for row in rows[: min(n_unsure, MOST_TO_CHECK)]]
        findings.append(f"Check these items first: {listed(first_items)}.")
    n_rated_once = np.count_nonzero(ratings.sizes == 1)
    if n_rated_once:
        findings.append(f"Only one rating stands behind {counted(n_rated_once, 'item')}.")
    return Section("Where to look", [listing], findings)


def _tally(ratings: Ratings, item: int) -> str:
    """Write an item's commonest votes, as in "cat ×3, dog ×1"."""
    votes = Counter(ratings.label[ratings.starts[item] : ratings.starts[item + 1]].tolist())
    parts = []
    for label, count in votes.most_common(_MOST_TALLIED):
        name = shown(as_text(ratings.classes[label]), _LONGEST_LABEL)
        parts.append(f"{name} ×{count}")
    return ", ".join(parts)


def _classes_picture(result: TableResult) -> Picture:
    """Draw each class's share of the result and of the ratings, and a histogram of confidence."""
    fit = result.internal
    ratings = fit.ratings
    n_classes = len(result.classes)
    fused_shares = np.bincount(fit.decision.label, minlength=n_classes) / ratings.n_items
    rating_shares = np.bincount(ratings.label, minlength=n_classes) / len(ratings.label)
    commonest = np.argsort(-fused_shares, kind="stable")[:_MOST_CLASSES]
    if ratings.ordered:
        commonest = np.sort(commonest)

    figure = figure_for_bars(len(commonest))
    share_axes, confidence_axes = figure.subplots(1, 2)
    names = [result.classes[index] for index in commonest]
    draw_bar_pairs(share_axes, names, fused_shares[commonest], rating_shares[commonest], "ratings")
    share_axes.set_xlabel("share")

    confidence = result.confidence[fit.table.rated].clip(0, 1)
    confidence_axes.hist(confidence, np.linspace(0, 1, _CONFIDENCE_BINS + 1), color=BLUE)
    confidence_axes.set(xlabel="confidence", ylabel="items")
    caption = f"Shares of the {len(commonest)} commonest classes, and how sure the labels are."
    return Picture.of(figure, caption)


def figure_for_bars(n_labels: int) -> Any:
    """Make a figure of the page's width that is tall enough for this many labels' bars."""
    height_in_inches = max(2.6, 1 + 0.3 * n_labels)
    return new_figure(10, height_in_inches)


def draw_bar_pairs(
    axes: Any, names: list[Any], in_result: np.ndarray, from_raters: np.ndarray, raters_legend: str
) -> None:
    """Draw two horizontal bars for each label, from the top down, and give the figure a legend.

    Args:
        axes: Where to draw.
        names: The labels.
        in_result: (labels,) The length of each label's bar for the result.
        from_raters: (labels,) The length of each label's bar for the raters.
        raters_legend: What the legend calls the raters' bars.
    """
    places = np.arange(len(names))
    offset = _BAR_THICKNESS / 2
    axes.barh(places - offset, in_result, _BAR_THICKNESS, color=BLUE, label="result")
    axes.barh(places + offset, from_raters, _BAR_THICKNESS, color=GREY, label=raters_legend)
    name_ticks(axes.yaxis, names)
    axes.invert_yaxis()
    axes.figure.legend(loc="outside upper left", ncols=2, frameon=False)


def _bias_findings(result: GradeResult) -> list[str]:
    """Name the raters who clearly grade high or low, the most biased first, if there are any."""
    biases = {}
    for name, rater in result.raters.items():
        assert isinstance(rater, GraderPerformance)
        if rater.bias is None or rater.ratings < _FEWEST_RATINGS_FOR_BIAS:
            continue
        if abs(rater.bias) >= _NOTABLE_BIAS:
            biases[name] = rater.bias
    if not biases:
        return []
    names = sorted(biases, key=lambda name: -abs(biases[name]))
    biased_raters = listed(f"{name} ({biases[name]:+.1f})" for name in names)
    return [f"Raters who grade high or low, in steps of the scale: {biased_raters}."]


class ResultWithConfusions(Protocol):
    """A result whose raters have confusion matrices: a `LabelResult`, or a study of images."""

    @property
    def classes(self) -> tuple[Label, ...]: ...

    @property
    def raters(self) -> Mapping[str, RaterPerformance]: ...


def rater_confusions(result: ResultWithConfusions, measure: str = "accuracy") -> Section:
    """Return a section that ranks the raters, and draws the weakest ones' confusion matrices.

    Args:
        result: The result whose raters are ranked.
        measure: The attribute of `RaterPerformance` to rank by. A rater for whom it is undefined
            is ranked by accuracy.
    """
    raters = result.raters
    standings = []
    for rater in raters.values():
        score = getattr(rater, measure)
        standings.append((rater.accuracy if score is None else score, rater.ratings))
    assert isinstance(result, ResultBase)  # A protocol cannot require a base class.
    section, weakest_first = ranked_raters(result, standings, measure)

    section.parts.append(
        "Confusion matrices, weakest raters first. Darker is likelier; grey has no evidence."
    )
    for name in weakest_first[:_MOST_MATRICES]:
        section.parts.append(_confusion_picture(name, raters[name], result.classes))
    return section


def _confusion_picture(name: str, rater: RaterPerformance, classes: tuple[Label, ...]) -> Picture:
    """Draw a rater's confusion matrix, with a row for each true class."""
    figure = new_figure(3.4, 3.2)
    axes = figure.subplots()
    axes.imshow(rater.confusion, cmap="Blues", vmin=0, vmax=1, interpolation="nearest")
    # A row with no evidence is NaN, so the grey background shows through it.
    axes.set(facecolor="lightgrey", xlabel="said", ylabel="truth")
    has_long_names = any(len(str(label)) > _LONGEST_LEVEL_NAME for label in classes)
    name_ticks(axes.xaxis, classes, _MOST_TICKS, rotation=90 if has_long_names else 0)
    name_ticks(axes.yaxis, classes, _MOST_TICKS)
    if len(classes) <= _MOST_CLASSES_WITH_NUMBERS:
        _write_probabilities(axes, rater.confusion)
    return Picture.of(figure, f"{name}, from {counted(rater.ratings, 'rating')}", is_small=True)


def _write_probabilities(axes: Any, confusion: np.ndarray) -> None:
    """Write each cell's probability on the picture of a confusion matrix."""
    for (row, column), probability in np.ndenumerate(confusion):
        if probability >= _SMALLEST_WRITTEN:
            colour = "white" if probability > _DARK_CELL else "black"
            text = f"{probability:.2f}"
            axes.text(column, row, text, ha="center", va="center", size=9, color=colour)
