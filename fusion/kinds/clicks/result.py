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
from fusion.kinds.clicks.internals import DetectionInternals
from fusion.kinds.clicks.observation import Candidates, Clicks, Marks, raters_per_image
from fusion.kinds.result import TableFiles, as_frame, with_carried
from fusion.report.presenter import Presenter, presenter_of

if TYPE_CHECKING:
    import pandas as pd

# In a crowd, a volunteer who saw fewer objects than this may well have missed them all.
_MANY_MISSED = 3


@dataclass(frozen=True)
class ClickerPerformance:
    """One rater's figures. None means that the method or the data cannot tell.

    Attributes:
        images: How many images the rater looked at.
        clicks: How many clicks the rater made.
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
    """One rater's figures, where the marks have classes.

    Attributes:
        class_accuracy: The share of the rater's classes that are right.
    """

    class_accuracy: float | None


@dataclass(kw_only=True, eq=False)
class DetectionResult(TableFiles):
    """Candidates, of which those with a probability of at least `threshold` are detections.

    Attributes:
        clicks: The clicks that were fused.
        candidates: The candidates. The result sorts them by image and position, and renumbers
            `assignment` to match.
        assignment: (clicks,) Each click's candidate, or -1 for a stray click.
        inlier: (clicks,) The probability that each click is not stray.
        threshold: The least probability of a detection.
        rates: Each rater's sensitivity and specificity, by name, if the method estimates them.
        settled: In online fusion, the names of the images that need no more raters.

    Example:
        >>> import fusion
        >>> from fusion import simulate
        >>> tables = simulate.clicks(images=2, objects=5, artefacts=0)
        >>> result = fusion.fuse(tables["clicks"])
        >>> result.counts
        {'image1': 5, 'image2': 5}
        >>> list(result.to_frame())[:5]
        ['image', 'x', 'y', 'probability', 'support']
    """

    extra_outputs: ClassVar[tuple[str, ...]] = ("candidates", "assignments", "counts", "raters")

    internal: DetectionInternals = field(default_factory=DetectionInternals, repr=False)
    clicks: Clicks = field(repr=False)
    candidates: Candidates = field(repr=False)
    assignment: np.ndarray = field(repr=False)
    inlier: np.ndarray = field(repr=False)
    threshold: float = 0.5
    rates: dict[str, tuple[float | None, float | None]] = field(default_factory=dict, repr=False)
    settled: tuple[str, ...] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        # lexsort's last key counts most, so this sorts by image, then x, then y, then z.
        order = np.lexsort((*self.candidates.position.T[::-1], self.candidates.image))
        self.candidates = self.candidates.take(order)
        self.assignment = self._for_each_click(np.argsort(order), if_stray=-1)

    @property
    def accepted(self) -> np.ndarray:
        """(candidates,) Whether each candidate is a detection."""
        return self.candidates.probability >= self.threshold

    @cached_property
    def support(self) -> np.ndarray:
        """(candidates,) How many different raters clicked each candidate."""
        is_assigned = self.assignment >= 0
        # Each pair of a look and a candidate is packed into one integer.
        radix = max(len(self.candidates), 1)
        pairs = np.sort(self.clicks.look[is_assigned] * radix + self.assignment[is_assigned])
        # This drops the repeats many times more quickly than np.unique does.
        pairs = pairs[np.diff(pairs, prepend=-1) > 0]
        return np.bincount(pairs % radix, minlength=len(self.candidates))

    @property
    def counts(self) -> dict[str, int]:
        """The number of detections in each image, zeros included."""
        images = self.clicks.images
        counts = np.bincount(self.candidates.image[self.accepted], minlength=len(images))
        return dict(zip(images, counts.tolist(), strict=True))

    @property
    def raters(self) -> dict[str, ClickerPerformance]:
        """Each rater's figures, by name. They include `class_accuracy` if marks have classes."""
        classes = self.internal.classes
        if classes is None:
            return self._clicker_performance
        return {
            name: ClassifierPerformance(**vars(figures), class_accuracy=classes.accuracy.get(name))
            for name, figures in self._clicker_performance.items()
        }

    def to_frame(self, rejected: bool = False) -> "pd.DataFrame":
        """Return a data frame with a row for each detection.

        Args:
            rejected: Include the rejected candidates too, and add the column `accepted`.
        """
        return as_frame(self._candidate_columns(rejected))

    def assignments(self) -> "pd.DataFrame":
        """Return a data frame of each click and its `candidate`, which is -1 for a stray click."""
        return as_frame(self._assignment_columns())

    def summary(self) -> dict[str, Any]:
        """Return the numbers of clicks, candidates and detections, and each image's counts."""
        summary: dict[str, Any] = {
            "kind": "detections",
            "clicks": len(self.assignment),
            "stray_clicks": np.count_nonzero(self.assignment < 0),
            "candidates": len(self.candidates),
            "detections": self.accepted.sum(),
        }
        if classes := class_names(self):
            summary["labels"] = classes

        columns = {name: values.tolist() for name, values in self._count_columns().items()}
        images = columns.pop("image")
        summary["images"] = {
            image: {name: values[index] for name, values in columns.items()}
            for index, image in enumerate(images)
        }
        return summary

    def write(self, path: Path, **extras: Path) -> None:
        write_table(path, self._candidate_columns(rejected=False))
        if "candidates" in extras:
            write_table(extras["candidates"], self._candidate_columns(rejected=True))
        if "assignments" in extras:
            write_table(extras["assignments"], self._assignment_columns())
        if "counts" in extras:
            counts = self._count_columns() | self._class_count_columns()
            write_table(extras["counts"], with_carried(counts, self._carried_columns()))

    def _for_each_click(self, values: np.ndarray, if_stray: int | bool) -> np.ndarray:
        """Return each click's candidate's entry in a (candidates,) array."""
        # A stray click's assignment of -1 picks the appended value.
        return np.append(values, if_stray)[self.assignment]

    @cached_property
    def _clicker_performance(self) -> dict[str, ClickerPerformance]:
        """Each rater's figures that do not concern classes, by name."""
        clicks = self.clicks
        n_raters = len(clicks.raters)
        n_looks = np.bincount(clicks.looks[:, 1], minlength=n_raters).tolist()
        n_clicks = np.bincount(clicks.rater, minlength=n_raters).tolist()
        n_inliers = np.bincount(clicks.rater, weights=self.inlier, minlength=n_raters).tolist()
        performance = {}
        for rater, name in enumerate(clicks.raters):
            reliability = n_inliers[rater] / n_clicks[rater] if n_clicks[rater] else None
            sensitivity, specificity = self.rates.get(name, (None, None))
            performance[name] = ClickerPerformance(
                n_looks[rater], n_clicks[rater], reliability, sensitivity, specificity
            )
        return performance

    def _candidate_columns(self, rejected: bool) -> dict[str, np.ndarray]:
        """Return the table of detections, or with `rejected` the table of all candidates."""
        candidates = self.candidates
        axes = "xyz"[: self.clicks.coordinates.shape[1]]
        columns = {
            "image": np.array(self.clicks.images, object)[candidates.image],
            **dict(zip(axes, candidates.position.T, strict=True)),
            "probability": candidates.probability,
            "support": self.support,
            "raters": raters_per_image(self.clicks)[candidates.image],
        }
        for i, j in zip(*np.triu_indices(len(axes)), strict=True):
            columns[f"cov_{axes[i]}{axes[j]}"] = candidates.covariance[:, i, j]
        columns["candidate"] = candidates.identity
        columns |= self._class_and_extent_columns()
        carried = {
            name: by_image[candidates.image] for name, by_image in self._carried_columns().items()
        }
        columns = with_carried(columns, carried)

        accepted = self.accepted
        if rejected:
            return {**columns, "accepted": accepted}
        return {name: values[accepted] for name, values in columns.items()}

    def _class_and_extent_columns(self) -> dict[str, np.ndarray]:
        """Return each candidate's class and its marks' median extents, as far as they exist."""
        columns = {}
        if self.internal.classes is not None:
            columns["label"] = candidate_labels(self)
            columns["label_confidence"] = self.internal.classes.confidence.round(6)
        marks = marks_of(self)
        if marks is not None:
            for name, extent in marks.extents.items():
                columns[name] = group_medians(extent, self.assignment, len(self.candidates))
        return columns

    def _carried_columns(self) -> dict[str, np.ndarray]:
        """Return the input's columns that describe images, each as an (images,) array."""
        marks = marks_of(self)
        if marks is None:
            return {}
        return {
            name: np.array([texts.get(image) for image in self.clicks.images], object)
            for name, texts in marks.carried.items()
        }

    def _assignment_columns(self) -> dict[str, np.ndarray]:
        """Return the table of clicks, in the order of the input's rows."""
        clicks = self.clicks
        columns = {
            "row": clicks.rows,
            "image": np.array(clicks.images, object)[clicks.image],
            "rater": np.array(clicks.raters, object)[clicks.rater],
            **dict(zip("xyz", clicks.coordinates.T, strict=False)),
            "candidate": self._for_each_click(self.candidates.identity, if_stray=-1),
            "inlier": self.inlier,
            "accepted": self._for_each_click(self.accepted, if_stray=False),
        }
        marks = marks_of(self)
        if marks is not None and marks.classes:
            columns["label"] = _as_names(marks.label, marks.classes)

        is_online = self.settled is not None
        if is_online:  # The clicks came in many tables, so they have no row numbers.
            del columns["row"]
            return columns
        order = np.argsort(clicks.rows)
        return {name: values[order] for name, values in columns.items()}

    def _count_columns(self) -> dict[str, np.ndarray]:
        """Return the table of images, with their numbers of detections and of raters."""
        images = self.clicks.images
        columns = {
            "image": np.array(images, object),
            "count": np.array(list(self.counts.values()), int),
            "raters": raters_per_image(self.clicks),
        }
        if self.settled is not None:
            settled = set(self.settled)
            columns["settled"] = np.array([image in settled for image in images], bool)
        return columns

    def _class_count_columns(self) -> dict[str, np.ndarray]:
        """Return an (images,) column for each class, with the number of its detections."""
        labels = candidate_labels(self)
        columns = {}
        for label in class_names(self):
            image = self.candidates.image[self.accepted & (labels == label)]
            columns[f"count_{label}"] = np.bincount(image, minlength=len(self.clicks.images))
        return columns


def marks_of(result: DetectionResult) -> Marks | None:
    """Return the marks of a result's clicks, or None if they have none.

    It is also None if the method made its result from other clicks than those that were read.
    """
    marks = result.clicks.internal.marks
    if marks is None or len(marks.label) != len(result.assignment):
        return None
    return marks


def class_names(result: DetectionResult) -> tuple[str, ...]:
    """Return the names of the candidates' possible classes, or none if no classes were fused."""
    marks = marks_of(result)
    if result.internal.classes is None or marks is None:
        return ()
    return marks.classes


def candidate_labels(result: DetectionResult) -> np.ndarray:
    """Return the (candidates,) name of each candidate's class, with None where it has none."""
    marks = marks_of(result)
    if result.internal.classes is None or marks is None:
        return np.full(len(result.candidates), None)
    return _as_names(result.internal.classes.label, marks.classes)


def _as_names(label: np.ndarray, classes: tuple[str, ...]) -> np.ndarray:
    """Convert indices of classes to their names, and -1 to None."""
    return np.array([*classes, None], object)[label]


def number_new_candidates(result: DetectionResult, first: int = 0) -> int:
    """Give a result's new candidates identities from `first` up, and return the next free one."""
    is_new = result.candidates.identity < 0
    identity = np.where(is_new, first + np.cumsum(is_new) - 1, result.candidates.identity)
    result.candidates = replace(result.candidates, identity=identity)
    return max(first, int(identity.max(initial=-1)) + 1)


@presenter_of.register(DetectionResult)
class DetectionPresenter(Presenter[DetectionResult]):
    """Numbers the candidates, and warns of idle raters and of a result with no detections."""

    def prepare(self) -> None:
        number_new_candidates(self.result)

    def review(self) -> None:
        clicks = self.result.clicks
        if len(clicks.raters) < 2:
            return
        detections = np.array(list(self.result.counts.values()))
        is_idle = np.bincount(clicks.rater, minlength=len(clicks.raters)) == 0
        if is_idle.any():
            _warn_of_idle_raters(clicks, is_idle, detections)
        elif not detections.any():
            _warn_of_no_detections(clicks)

    def headline(self) -> list[str]:
        result = self.result
        facts = [
            counted(result.accepted.sum(), "detection"),
            counted(len(result.clicks.images), "image"),
        ]
        if result.settled is not None:
            facts.append(f"{len(result.settled):,} settled")
        return facts


def _warn_of_idle_raters(clicks: Clicks, is_idle: np.ndarray, detections: np.ndarray) -> None:
    """Warn of raters who clicked nothing, though they saw many objects or are one of a pair.

    Args:
        is_idle: (raters,) Whether each rater clicked nothing at all.
        detections: (images,) The number of detections in each image.
    """
    is_one_of_a_pair = len(clicks.raters) == 2 and not is_idle.all()
    if is_one_of_a_pair:
        is_suspect = is_idle
    else:
        image, rater = clicks.looks.T
        objects_seen = np.bincount(rater, weights=detections[image], minlength=len(clicks.raters))
        is_suspect = is_idle & (objects_seen >= _MANY_MISSED)
    if is_suspect.any():
        names = listed(np.array(clicks.raters, object)[is_suspect])
        warn(f"These raters clicked nothing, and count as votes against: {names}.", EstimateWarning)


def _warn_of_no_detections(clicks: Clicks) -> None:
    message = (
        "Nothing was detected, although every rater clicked something: they agree no more than by "
        "chance."
    )
    if np.isnan(clicks.sizes).any():
        message += " Stating the images' sizes with --images may help."
    warn(message, EstimateWarning)
