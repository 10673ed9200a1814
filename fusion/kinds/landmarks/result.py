"""Fused landmarks."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fusion.core.errors import EstimateWarning, OutputError
from fusion.core.notices import warn
from fusion.core.result import internal_field
from fusion.core.text import counted, listed
from fusion.files.names import longest_ending
from fusion.formats.tables import markups
from fusion.formats.tables.writing import check_table_name, significant, write_table
from fusion.kinds.landmarks.fit import LandmarkFit, PlacerPerformance
from fusion.kinds.landmarks.observation import Landmarks
from fusion.kinds.landmarks.point_checks import mirrored_raters
from fusion.kinds.result import TableFiles, as_frame
from fusion.report.presenter import Presenter, presenter_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(kw_only=True, eq=False)
class LandmarkResult(TableFiles):
    """Fused landmarks: one position for each name on each image.

    Example:
        >>> import pandas as pd
        >>> import fusion
        >>> points = pd.DataFrame(
        ...     {"rater": ["ann", "bo", "cy"], "label": "nose", "x": [9, 10, 11], "y": [5, 6, 4]}
        ... )
        >>> result = fusion.fuse(points, method="mean", landmarks=True)
        >>> result.positions.tolist()
        [[10.0, 5.0]]
        >>> result.raters["ann"].mean_error
        1.0
    """

    extra_outputs: ClassVar[tuple[str, ...]] = ("assignments", "raters")

    internal: LandmarkFit = internal_field()

    @property
    def positions(self) -> np.ndarray:
        """(landmarks, dimensions) The fused positions, in the order of the rows of `to_frame`."""
        return self.internal.fused

    @cached_property
    def raters(self) -> dict[str, PlacerPerformance]:
        """Each rater's figures, by name."""
        return self.internal.rater_performance()

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each landmark: its image, its name, its position and how sure it is."""
        return as_frame(self.internal.landmark_columns())

    def assignments(self) -> "pd.DataFrame":
        """Return a row for each rater's point, with its `distance` and its `flag`."""
        return as_frame(self.internal.point_columns())

    def summary(self) -> dict[str, Any]:
        fit = self.internal
        landmarks = fit.measurements
        return {
            "kind": "landmarks",
            "space": landmarks.space,
            "images": len(landmarks.images),
            "labels": landmarks.names,
            "landmarks": landmarks.n_items,
            "points": len(landmarks.item),
            "misplaced": np.count_nonzero(fit.checks.is_misplaced),
            "swapped": np.count_nonzero(fit.checks.is_swapped),
            "disputed": np.count_nonzero(fit.is_disputed),
        }

    @classmethod
    def check_names(cls, path: Path, extras: dict[str, Path]) -> None:
        for target in extras.values():
            check_table_name(target)
        if not longest_ending(path, markups.ENDINGS):
            check_table_name(path, markups.ENDINGS)

    def write(self, path: Path, **extras: Path) -> None:
        if longest_ending(path, markups.ENDINGS):
            _write_for_slicer(path, self.internal)
        else:
            write_table(path, _rounded(self.internal.landmark_columns()))
        if "assignments" in extras:
            write_table(extras["assignments"], _rounded(self.internal.point_columns()))


@presenter_of.register(LandmarkResult)
class LandmarkPresenter(Presenter[LandmarkResult]):
    """Counts the landmarks and the flagged points, and warns of what needs checking."""

    def review(self) -> None:
        """Warn of raters who seem to use another space, and of landmarks with no majority."""
        fit = self.result.internal
        mirrored = mirrored_raters(fit.measurements)
        if mirrored:
            warn(
                f"The points of {listed(mirrored)} fit the others' with x and y negated. Some are "
                "probably RAS and some LPS.",
                EstimateWarning,
            )
        if fit.is_disputed.any():
            labels = fit.labels()[fit.is_disputed]
            images = fit.image_names()[fit.is_disputed]
            disputed = listed(
                f"'{label}' on {image}" for label, image in zip(labels, images, strict=True)
            )
            warn(
                f"Raters are far apart, with no majority, on {disputed}. Check these: the fused "
                "position may be nobody's.",
                EstimateWarning,
            )

    def headline(self) -> list[str]:
        landmarks = self.result.internal.measurements
        return [counted(landmarks.n_items, "landmark"), counted(len(landmarks.images), "image")]

    def remarks(self) -> list[str]:
        fit = self.result.internal
        remarks = super().remarks()
        n_flagged = fit.checks.is_flagged.sum()
        if n_flagged:
            remarks.append(
                f"Flagged {counted(n_flagged, 'point')} as misplaced or swapped; "
                "--assignments PATH lists them."
            )
        if fit.measurements.space:
            remarks.append(f"Coordinates in tables are {fit.measurements.space}.")
        return remarks


def check_holds_all_images(path: Path, landmarks: Landmarks) -> None:
    """Refuse to write several images' landmarks to an .fcsv file, which holds only one list."""
    n_images = len(landmarks.images)
    if longest_ending(path, [".fcsv"]) and n_images > 1:
        raise OutputError(
            f"{path.name} can hold one image's points, but there are {n_images:,} images. "
            "Write a .csv, or a .mrk.json, which has a list for each."
        )


def _write_for_slicer(path: Path, fit: LandmarkFit) -> None:
    """Write the fused positions as 3D Slicer's point lists, one for each image."""
    landmarks = fit.measurements
    check_holds_all_images(path, landmarks)
    if landmarks.space is None:
        warn(
            f"{path.name}: the points are taken to be RAS, in millimetres. If they are LPS, "
            "add --space LPS."
        )
    space = landmarks.space or markups.USUAL_SPACE

    missing_axes = 3 - fit.fused.shape[1]  # Flat points get a z of 0.
    positions = np.pad(significant(fit.fused), [(0, 0), (0, missing_axes)]).tolist()
    point_lists: dict[str, list[Any]] = {image: [] for image in landmarks.images}
    for image, label, position in zip(fit.image_names(), fit.labels(), positions, strict=True):
        point_lists[image].append((label, position))

    if longest_ending(path, [".fcsv"]):
        markups.write_fcsv(path, point_lists[landmarks.images[0]], space)
    else:
        markups.write_markups(path, point_lists, space)


def _rounded(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Round the columns of floats to the significant digits that tables are written with."""
    return {
        name: significant(values) if values.dtype.kind == "f" else values
        for name, values in columns.items()
    }
