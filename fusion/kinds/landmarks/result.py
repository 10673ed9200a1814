"""Fused landmarks."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fusion.core.errors import EstimateWarning, OutputError
from fusion.core.measurements import group_medians
from fusion.core.notices import warn
from fusion.core.text import counted, listed
from fusion.files.names import longest_ending
from fusion.formats.tables import markups
from fusion.formats.tables.writing import check_table_name, significant, write_table
from fusion.kinds.landmarks.observation import Landmarks
from fusion.kinds.landmarks.review import Review, mirrored_raters, review
from fusion.kinds.numbers.measured import MeasuredResult, figure
from fusion.kinds.result import TableFiles, as_frame, with_carried
from fusion.report.presenter import Presenter, presenter_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class PlacerPerformance:
    """One rater's distances from the fused points, and how many of their points are flagged."""

    points: int
    mean_error: float | None
    median_error: float | None
    misplaced: int
    swapped: int


@dataclass(kw_only=True, eq=False)
class LandmarkResult(MeasuredResult, TableFiles):
    """One position for each image and name. `to_frame` has those, with `positions` in order."""

    extra_outputs: ClassVar[tuple[str, ...]] = ("assignments", "raters")

    @property
    def positions(self) -> np.ndarray:
        """(landmarks, dimensions)"""
        return self._value

    @cached_property
    def _checked(self) -> Review:
        return review(self._given, self._value, self._voices)

    @cached_property
    def _is_disputed(self) -> np.ndarray:
        """(landmarks,) Those for which no majority of points agree."""
        given = self._given
        return 2 * np.bincount(given.item, given.voice * self._checked.flagged) >= self._voices

    @cached_property
    def _spread(self) -> np.ndarray:
        """(landmarks,) The root mean square distance of the points, without a flagged minority."""
        given, checked = self._given, self._checked
        counts = given.voice * (~checked.flagged | self._is_disputed[given.item])
        spread = np.sqrt(given.means(checked.distance[:, None] ** 2, counts)[:, 0])
        return np.where(self._voices > 1, spread, np.nan)

    @cached_property
    def raters(self) -> dict[str, PlacerPerformance]:
        given, checked = self._given, self._checked
        is_swapped, size = checked.swapped_with >= 0, len(given.raters)
        means = self._by_rater(checked.distance)
        medians = group_medians(checked.distance, np.where(self._is_checked, given.rater, -1), size)
        points, misplaced, swapped = (
            np.bincount(given.rater[own], minlength=size).tolist()
            for own in (slice(None), checked.misplaced & ~is_swapped, is_swapped)
        )
        return {
            name: PlacerPerformance(
                points[i], figure(means[i]), figure(medians[i]), misplaced[i], swapped[i]
            )
            for i, name in enumerate(given.raters)
        }

    def _ids(self, items: Any = slice(None)) -> dict[str, np.ndarray]:
        given = self._given
        return {
            "image": np.array(given.images, object)[given.image[items]],
            "label": np.array(given.names, object)[given.group[items]],
        }

    def _columns(self) -> dict[str, np.ndarray]:
        given = self._given
        columns = {
            **self._ids(),
            **dict(zip("xyz", self._value.T, strict=False)),
            "spread": self._spread,
            "margin": self._margin,
            "raters": self._voices,
            "flagged": np.bincount(given.item[self._checked.flagged], minlength=given.n_items),
            "disputed": self._is_disputed,
        }
        return with_carried(
            columns, {name: own[given.image] for name, own in given.carried.items()}
        )

    def _point_columns(self) -> dict[str, np.ndarray]:
        given, checked = self._given, self._checked
        is_swapped = checked.swapped_with >= 0
        return {
            **self._ids(given.item),
            "rater": np.array(given.raters, object)[given.rater],
            **dict(zip("xyz", given.values.T, strict=False)),
            "distance": checked.distance,
            "flag": np.array(["", "misplaced", "swapped"], object)[
                np.where(is_swapped, 2, checked.misplaced)
            ],
            "swapped_with": np.where(
                is_swapped, self._ids(checked.swapped_with)["label"], np.array(None)
            ),
        }

    def to_frame(self) -> "pd.DataFrame":
        return as_frame(self._columns())

    def assignments(self) -> "pd.DataFrame":
        """A data frame with each rater's points, their `distance` and their `flag`."""
        return as_frame(self._point_columns())

    def summary(self) -> dict[str, Any]:
        given, swapped = self._given, self._checked.swapped_with >= 0
        return {
            "kind": "landmarks",
            "space": given.space,
            "images": len(given.images),
            "labels": given.names,
            "landmarks": given.n_items,
            "points": len(given.item),
            "misplaced": np.count_nonzero(self._checked.misplaced & ~swapped),
            "swapped": np.count_nonzero(swapped),
            "disputed": np.count_nonzero(self._is_disputed),
        }

    @classmethod
    def check_names(cls, path: Path, extras: dict[str, Path]) -> None:
        for target in extras.values():
            check_table_name(target)
        if not longest_ending(path, markups.ENDINGS):
            check_table_name(path, markups.ENDINGS)

    def write(self, path: Path, **extras: Path) -> None:
        if longest_ending(path, markups.ENDINGS):
            self._write_for_slicer(path)
        else:
            write_table(path, _rounded(self._columns()))
        if "assignments" in extras:
            write_table(extras["assignments"], _rounded(self._point_columns()))

    def _write_for_slicer(self, path: Path) -> None:
        given = self._given
        check_room(path, given)
        if given.space is None:
            warn(
                f"{path.name}: the points are taken to be RAS, in millimetres. If they are LPS, "
                "add --space LPS."
            )
        places = np.pad(significant(self._value), [(0, 0), (0, 3 - self._value.shape[1])]).tolist()
        lists: dict[str, list[Any]] = {image: [] for image in given.images}
        for image, label, place in zip(*self._ids().values(), places, strict=True):
            lists[image].append((label, place))
        space = given.space or markups.USUAL_SPACE
        if longest_ending(path, [".fcsv"]):
            markups.write_fcsv(path, lists[given.images[0]], space)
        else:
            markups.write_markups(path, lists, space)


@presenter_of.register(LandmarkResult)
class LandmarkPresenter(Presenter[LandmarkResult]):
    def review(self) -> None:
        if mirrored := mirrored_raters(self.result._given):
            warn(
                f"The points of {listed(mirrored)} fit the others' with x and y negated. Some are "
                "probably RAS and some LPS.",
                EstimateWarning,
            )
        if self.result._is_disputed.any():
            ids = self.result._ids(self.result._is_disputed)
            where = listed(
                f"'{label}' on {image}" for image, label in zip(*ids.values(), strict=True)
            )
            warn(
                f"Raters are far apart, with no majority, on {where}. Check these: the fused "
                "position may be nobody's.",
                EstimateWarning,
            )

    def headline(self) -> list[str]:
        return [
            counted(len(self.result._value), "landmark"),
            counted(len(self.result._given.images), "image"),
        ]

    def remarks(self) -> list[str]:
        remarks, flagged = super().remarks(), self.result._checked.flagged.sum()
        if flagged:
            remarks.append(
                f"Flagged {counted(flagged, 'point')} as misplaced or swapped; --assignments PATH "
                "lists them."
            )
        if self.result._given.space:
            remarks.append(f"Coordinates in tables are {self.result._given.space}.")
        return remarks


def check_room(path: Path, given: Landmarks) -> None:
    if longest_ending(path, [".fcsv"]) and len(given.images) > 1:
        raise OutputError(
            f"{path.name} can hold one image's points, but there are {len(given.images):,} images. "
            "Write a .csv, or a .mrk.json, which has a list for each."
        )


def _rounded(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {n: significant(own) if own.dtype.kind == "f" else own for n, own in columns.items()}
