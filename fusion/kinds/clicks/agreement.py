"""How well raters agree on where objects are: the F-score of their matched clicks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion.agreement.assessment import Assessment, Request, assess_kind, measure
from fusion.agreement.pair_means import ONE_RATER
from fusion.agreement.points import described, figures_of_images, pairs_in_groups
from fusion.core.errors import OptionError
from fusion.core.options import option
from fusion.core.running import Context
from fusion.core.statistic import AgreementFigure, Statistic
from fusion.core.text import counted
from fusion.kinds.clicks.observation import Clicks, indices_of
from fusion.kinds.clicks.score import PointPair, matched_truths

_NO_CLICKS = "neither rater clicked anything"


@dataclass(frozen=True)
class MatchOptions:
    """The options of the raters' F-score."""

    radius: float | None = option(
        None, "How near two raters' clicks must be to count as the same object.", above=0
    )


class ClickAgreement(Statistic):
    """The share of two raters' clicks that are matched, one to one, by a click of the other's."""

    name = "f-score"
    accepts = (Clicks,)
    Options = MatchOptions

    def measure(
        self, clicks: Clicks, options: MatchOptions, context: Context
    ) -> list[AgreementFigure]:
        """Score each pair on each image that both saw. The means pool the clicks."""
        radius = options.radius or _radius_of_objects(clicks)
        looks = clicks.looks.tolist()
        n_clicks = np.bincount(clicks.look, minlength=len(looks)).tolist()
        rows: dict[str, list[AgreementFigure]] = {image: [] for image in clicks.images}
        for first, second, n_matches in sorted(_matches(clicks, radius, context)):
            (image, rater), (_, other) = looks[first], looks[second]
            about: dict[str, Any] = {
                "image": clicks.images[image],
                "rater": clicks.raters[rater],
                "other": clicks.raters[other],
            }
            n_points = n_clicks[first] + n_clicks[second]
            if n_points:
                row = AgreementFigure(self.name, 2 * n_matches / n_points, weight=n_points, **about)
            else:
                row = AgreementFigure(self.name, None, reason=_NO_CLICKS, **about)
            rows[clicks.images[image]].append(row)
        return figures_of_images(self.name, rows, ONE_RATER, context)


def _radius_of_objects(clicks: Clicks) -> float:
    """Return half the median side of the raters' boxes or circles. Plain points have no size."""
    sides = clicks.sides
    if sides is None or np.isnan(sides).any() or not np.median(sides) > 0:
        raise OptionError(
            "To match the raters' clicks, add -p radius=DISTANCE: how near two points must be to "
            "count as the same object. An object's own radius is a usual choice. If the points "
            "are named landmarks, add --landmarks instead."
        )
    return float(np.median(sides)) / 2


def _matches(clicks: Clicks, radius: float, context: Context) -> Iterator[tuple[int, int, int]]:
    """Yield each two looks at one image, and how many of their clicks can be matched.

    A batch of pairs is matched in one call, with each pair as a group of its own.
    """
    n_batches = int(np.bincount(clicks.looks[:, 0]).max()) - 1
    n_clicks = np.bincount(clicks.look, minlength=len(clicks.looks))
    for done, (first, second) in enumerate(pairs_in_groups(clicks.looks[:, 0]), 1):
        groups = np.arange(len(first))
        pair = PointPair(
            groups=(),
            result=clicks.coordinates[indices_of(first, clicks.look)],
            result_group=np.repeat(groups, n_clicks[first]),
            truth=clicks.coordinates[indices_of(second, clicks.look)],
            truth_group=np.repeat(groups, n_clicks[second]),
        )
        is_matched = matched_truths(pair, radius)
        n_matches = np.bincount(pair.truth_group[is_matched], minlength=len(groups))
        yield from zip(first.tolist(), second.tolist(), n_matches.tolist(), strict=True)
        context.progress("Matching clicks", done, n_batches)


@assess_kind.register(Clicks)
def _assess_clicks(clicks: Clicks, request: Request) -> Assessment:
    """Measure the agreement, and say how the clicks were matched."""
    assessment = measure(clicks, request)
    assessment.subject = (
        f"{counted(len(clicks.look), 'click')}, {counted(len(clicks.images), 'image')} and "
        f"{counted(len(clicks.raters), 'rater')}"
    )
    if request.options.get("radius") is None:
        assessment.remarks.append(
            f"Centres match within {_radius_of_objects(clicks):.3g}, which is half the median "
            "width and height of the objects. To change that, add -p radius=DISTANCE."
        )
    if clicks.label is not None:
        assessment.remarks.append("Clicks are matched by position alone, whatever their classes.")
    return described(assessment, ClickAgreement.name, len(clicks.images), request)
