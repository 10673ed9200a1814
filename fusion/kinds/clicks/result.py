"""Objects found from clicks."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fusion.core.errors import EstimateWarning
from fusion.core.measurements import group_medians
from fusion.core.notices import warn
from fusion.core.text import counted, listed
from fusion.formats.tables.writing import write_table
from fusion.kinds.clicks.classes import FusedClasses
from fusion.kinds.clicks.observation import Candidates, Clicks, Marks
from fusion.kinds.result import TableFiles, as_frame, with_carried
from fusion.report.presenter import Presenter, presenter_of

# In a crowd, a volunteer who saw fewer objects than this may well have missed them all.
_MANY_MISSED = 3

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class ClickerPerformance:
    """One rater's figures. None means that the method or the data cannot tell.

    Attributes:
        reliability: The share of clicks that belong to some candidate rather than being stray.
        sensitivity: The chance of clicking a real object.
        specificity: The chance of leaving a false candidate alone.
    """

    images: int
    clicks: int
    reliability: float | None
    sensitivity: float | None
    specificity: float | None


@dataclass(frozen=True)
class ClassifierPerformance(ClickerPerformance):
    """For marks with classes: also the share of the rater's classes that are right."""

    class_accuracy: float | None


@dataclass(kw_only=True, eq=False)
class DetectionResult(TableFiles):
    """Candidates, of which those with a probability of at least `threshold` are detections.

    Attributes:
        assignment: (clicks,) Each click's candidate, or -1 for a stray click.
        inlier: (clicks,) The probability that a click is not stray.
        rates: Sensitivity and specificity by rater name, where a method estimates them.
        settled: In online fusion, the images that need no more raters.
    """

    extra_outputs: ClassVar[tuple[str, ...]] = ("candidates", "assignments", "counts", "raters")

    clicks: Clicks = field(repr=False)
    candidates: Candidates = field(repr=False)
    assignment: np.ndarray = field(repr=False)
    inlier: np.ndarray = field(repr=False)
    threshold: float = 0.5
    rates: dict[str, tuple[float | None, float | None]] = field(default_factory=dict, repr=False)
    settled: tuple[str, ...] | None = field(default=None, repr=False)
    _classes: FusedClasses | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        order = np.lexsort((*self.candidates.position.T[::-1], self.candidates.image))
        self.candidates = self.candidates.take(order)
        self.assignment = np.append(np.argsort(order), -1)[self.assignment]

    def _number_candidates(self, first: int = 0) -> int:
        """Give new candidates their identities, and return the next free one."""
        new = self.candidates.identity < 0
        identity = np.where(new, first + np.cumsum(new) - 1, self.candidates.identity)
        self.candidates = replace(self.candidates, identity=identity)
        return max(first, int(identity.max(initial=-1)) + 1)

    @property
    def accepted(self) -> np.ndarray:
        """(candidates,) Whether each is a detection."""
        return self.candidates.probability >= self.threshold

    @cached_property
    def support(self) -> np.ndarray:
        """(candidates,) How many different raters clicked each."""
        assigned, size = self.assignment >= 0, max(len(self.candidates), 1)
        pairs = np.sort(self.clicks.look[assigned] * size + self.assignment[assigned])
        pairs = pairs[np.diff(pairs, prepend=-1) > 0]  # many times quicker than np.unique
        return np.bincount(pairs % size, minlength=len(self.candidates))

    @property
    def counts(self) -> dict[str, int]:
        """The number of detections in each image, zeros included."""
        found = np.bincount(self.candidates.image[self.accepted], minlength=len(self.clicks.images))
        return dict(zip(self.clicks.images, found.tolist(), strict=True))

    @property
    def _marks(self) -> Marks | None:
        """None too if a method made its result of other clicks than those that were read."""
        marks = self.clicks._marks
        return marks if marks and len(marks.label) == len(self.assignment) else None

    @property
    def _labels(self) -> np.ndarray:
        """(candidates,) Each one's class, or None."""
        if self._classes is None or self._marks is None:
            return np.full(len(self.candidates), None)
        return np.array([*self._marks.classes, None], object)[self._classes.label]

    def _mark_columns(self) -> dict[str, np.ndarray]:
        columns, size = {}, len(self.candidates)
        if self._classes:
            columns = {"label": self._labels, "label_confidence": self._classes.confidence.round(6)}
        for name, values in self._marks.extents.items() if self._marks else ():
            columns[name] = group_medians(values, self.assignment, size)
        return columns

    def _carried(self) -> dict[str, np.ndarray]:
        """(images,) The input's columns that describe them."""
        return {
            name: np.array([*map(values.get, self.clicks.images)], object)
            for name, values in (self._marks.carried.items() if self._marks else ())
        }

    @property
    def raters(self) -> dict[str, ClickerPerformance]:
        if self._classes is None:
            return self._clickers
        accuracy = self._classes.accuracy
        return {
            name: ClassifierPerformance(**vars(rater), class_accuracy=accuracy.get(name))
            for name, rater in self._clickers.items()
        }

    @cached_property
    def _clickers(self) -> dict[str, ClickerPerformance]:
        clicks, size = self.clicks, len(self.clicks.raters)
        looks = np.bincount(clicks.looks[:, 1], minlength=size).tolist()
        made = np.bincount(clicks.rater, minlength=size).tolist()
        good = np.bincount(clicks.rater, self.inlier, size).tolist()
        return {
            name: ClickerPerformance(
                looks[i],
                made[i],
                good[i] / made[i] if made[i] else None,
                *self.rates.get(name, (None, None)),
            )
            for i, name in enumerate(clicks.raters)
        }

    @cached_property
    def _viewers(self) -> np.ndarray:
        return np.bincount(self.clicks.looks[:, 0], minlength=len(self.clicks.images))

    def _candidate_columns(self, rejected: bool) -> dict[str, np.ndarray]:
        found, axes = self.candidates, "xyz"[: self.clicks.coordinates.shape[1]]
        columns = {
            "image": np.array(self.clicks.images, object)[found.image],
            **dict(zip(axes, found.position.T, strict=True)),
            "probability": found.probability,
            "support": self.support,
            "raters": self._viewers[found.image],
            **{
                f"cov_{axes[i]}{axes[j]}": found.covariance[:, i, j]
                for i, j in zip(*np.triu_indices(len(axes)), strict=True)
            },
            "candidate": found.identity,
            **self._mark_columns(),
        }
        columns = with_carried(columns, {k: v[found.image] for k, v in self._carried().items()})
        if rejected:
            return {**columns, "accepted": self.accepted}
        return {name: values[self.accepted] for name, values in columns.items()}

    def _assignment_columns(self) -> dict[str, np.ndarray]:
        clicks = self.clicks
        columns = {
            "row": clicks.rows,
            "image": np.array(clicks.images, object)[clicks.image],
            "rater": np.array(clicks.raters, object)[clicks.rater],
            **dict(zip("xyz", clicks.coordinates.T, strict=False)),
            "candidate": np.append(self.candidates.identity, -1)[self.assignment],
            "inlier": self.inlier,
            "accepted": np.append(self.accepted, False)[self.assignment],
        }
        if self._marks and self._marks.classes:
            columns["label"] = np.array([*self._marks.classes, None], object)[self._marks.label]
        if self.settled is not None:
            del columns["row"]  # the clicks came in many tables
            return columns
        order = np.argsort(clicks.rows)
        return {name: values[order] for name, values in columns.items()}

    def _count_columns(self) -> dict[str, Any]:
        images = np.array(self.clicks.images, object)
        columns = {
            "image": images,
            "count": np.array([*self.counts.values()], int),
            "raters": self._viewers,
        }
        if self.settled is not None:
            settled = set(self.settled)
            columns["settled"] = np.array([image in settled for image in images], bool)
        return columns

    def _class_counts(self) -> dict[str, np.ndarray]:
        """(images,) The detections of each class."""
        labels, columns = self._labels, {}
        for label in self._marks.classes if self._classes and self._marks else ():
            own = self.candidates.image[self.accepted & (labels == label)]
            columns[f"count_{label}"] = np.bincount(own, minlength=len(self.clicks.images))
        return columns

    def to_frame(self, rejected: bool = False) -> "pd.DataFrame":
        """The detections; with `rejected`, all candidates and a column `accepted`."""
        return as_frame(self._candidate_columns(rejected))

    def assignments(self) -> "pd.DataFrame":
        """A data frame with each click and its `candidate`, which is -1 for a stray click."""
        return as_frame(self._assignment_columns())

    def summary(self) -> dict[str, Any]:
        columns = self._count_columns()
        rows = zip(*(values.tolist() for values in columns.values()), strict=True)
        return {
            "kind": "detections",
            "clicks": len(self.assignment),
            "stray_clicks": np.count_nonzero(self.assignment < 0),
            "candidates": len(self.candidates),
            "detections": self.accepted.sum(),
            **({"labels": self._marks.classes} if self._classes and self._marks else {}),
            "images": {row[0]: dict(zip([*columns][1:], row[1:], strict=True)) for row in rows},
        }

    def write(self, path: Path, **extras: Path) -> None:
        write_table(path, self._candidate_columns(rejected=False))
        if "candidates" in extras:
            write_table(extras["candidates"], self._candidate_columns(rejected=True))
        if "assignments" in extras:
            write_table(extras["assignments"], self._assignment_columns())
        if "counts" in extras:
            counts = self._count_columns() | self._class_counts()
            write_table(extras["counts"], with_carried(counts, self._carried()))


@presenter_of.register(DetectionResult)
class DetectionPresenter(Presenter[DetectionResult]):
    def prepare(self) -> None:
        self.result._number_candidates()

    def review(self) -> None:
        clicks, found = self.result.clicks, np.array([*self.result.counts.values()])
        if len(clicks.raters) < 2:
            return
        idle = np.bincount(clicks.rater, minlength=len(clicks.raters)) == 0
        missed = np.bincount(clicks.looks[:, 1], found[clicks.looks[:, 0]], len(idle))
        if (is_empty := idle & ((missed >= _MANY_MISSED) | (len(idle) == 2) & ~idle.all())).any():
            names = listed(np.array(clicks.raters, object)[is_empty])
            warn(
                f"These raters clicked nothing, and count as votes against: {names}.",
                EstimateWarning,
            )
        if not (found.any() or idle.any()):
            advice = " Stating the images' sizes with --images may help."
            warn(
                "Nothing was detected, although every rater clicked something: they agree no more "
                f"than by chance.{advice if np.isnan(clicks.sizes).any() else ''}",
                EstimateWarning,
            )

    def headline(self) -> list[str]:
        facts = [
            counted(self.result.accepted.sum(), "detection"),
            counted(len(self.result.clicks.images), "image"),
        ]
        return (
            facts
            if self.result.settled is None
            else [*facts, f"{len(self.result.settled):,} settled"]
        )
