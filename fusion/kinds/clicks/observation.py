"""Raters' clicks on images, and the candidates that are made from them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from fusion.core.interfaces import Observation

if TYPE_CHECKING:
    from fusion.kinds.clicks.result import DetectionResult  # noqa: F401 (named in a base class)


@dataclass(frozen=True, eq=False)
class Candidates:
    """Places where an object may be, image by image.

    Attributes:
        image: (candidates,) Indices into the clicks' `images`.
        position: (candidates, dimensions)
        covariance: (candidates, dimensions, dimensions) Of the clicks round each.
        probability: (candidates,) That it is a real object.
        identity: (candidates,) A number that follows it from update to update; -1 if it is new.
    """

    image: np.ndarray
    position: np.ndarray
    covariance: np.ndarray
    probability: np.ndarray
    identity: np.ndarray

    def __len__(self) -> int:
        return len(self.image)

    def take(self, chosen: np.ndarray) -> Candidates:
        return Candidates(*(values[chosen] for values in vars(self).values()))

    def of_images(self, images: np.ndarray) -> Candidates:
        """Those in these images, numbered as by `Clicks.of_images`."""
        part = self.take(np.isin(self.image, images))
        return replace(part, image=np.searchsorted(images, part.image))

    @staticmethod
    def join(parts: list[Candidates]) -> Candidates:
        return Candidates(
            *map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True))
        )


@dataclass(frozen=True, eq=False)
class Earlier:
    """In online fusion, the last result, which a fuser may start from.

    Attributes:
        changed: (images,) Whether each has had new clicks or looks since.
        clicks: (images,) How many clicks each had then.
        assignment, inlier: As in a `DetectionResult`, for the clicks of the unchanged images.
    """

    candidates: Candidates
    changed: np.ndarray
    clicks: np.ndarray
    assignment: np.ndarray
    inlier: np.ndarray


@dataclass(frozen=True, eq=False)
class Marks:
    """What is known of clicks besides their places.

    Attributes:
        label: (clicks,) Indices into `classes`, or -1.
        extents: (clicks,) Each one's width and height, or radius; NaN where it has none.
        carried: The input's columns that describe images, each by image name.
    """

    classes: tuple[str, ...]
    label: np.ndarray
    extents: dict[str, np.ndarray] = field(default_factory=dict)
    carried: dict[str, dict[str, str]] = field(default_factory=dict)

    def take(self, clicks: np.ndarray) -> Marks:
        extents = {name: values[clicks] for name, values in self.extents.items()}
        return replace(self, label=self.label[clicks], extents=extents)


@dataclass(frozen=True, eq=False)
class Clicks(Observation["DetectionResult"]):
    """Clicks in two or three dimensions, sorted by image, rater and position.

    Attributes:
        images, raters: Names.
        looks: (looks, 2) Each (image, rater) pair where the rater looked, clicking or not; sorted.
        look: (clicks,) Indices into `looks`.
        coordinates: (clicks, dimensions)
        sizes: (images, dimensions) Each image runs from 0 to its size. NaN where not stated.
        rows: (clicks,) Each click's row in its table.
        earlier: The result from before the latest clicks came, if there is one.
    """

    kind: ClassVar[str] = "clicks"
    usual_method: ClassVar[str] = "oem-dem"

    images: tuple[str, ...]
    raters: tuple[str, ...]
    looks: np.ndarray
    look: np.ndarray
    coordinates: np.ndarray
    sizes: np.ndarray
    rows: np.ndarray
    earlier: Earlier | None = None
    _marks: Marks | None = field(default=None, repr=False)

    @property
    def image(self) -> np.ndarray:
        """(clicks,) Indices into `images`."""
        return self.looks[self.look, 0]

    @property
    def rater(self) -> np.ndarray:
        """(clicks,) Indices into `raters`."""
        return self.looks[self.look, 1]

    @property
    def sides(self) -> np.ndarray | None:
        """(clicks, 2) Each box's or circle's width and height, NaN for a point; None if all are."""
        extents = self._marks.extents if self._marks else {}
        if not (extents and len(self.look)):
            return None
        across = 2 * extents.get("radius", np.full(len(self.look), np.nan))
        sides = np.column_stack([extents.get(name, across) for name in ("width", "height")])
        return np.where(np.isnan(sides), across[:, None], sides)

    def of_images(self, images: np.ndarray) -> Clicks:
        """Only these images, given as increasing indices. Raters stay; `earlier` does not."""
        looks = _ranges(*(np.searchsorted(self.looks[:, 0], images, side) for side in _SIDES))
        clicks = _ranges(*(np.searchsorted(self.look, looks, side) for side in _SIDES))
        return Clicks(
            images=tuple(self.images[index] for index in images),
            raters=self.raters,
            looks=np.column_stack(
                [np.searchsorted(images, self.looks[looks, 0]), self.looks[looks, 1]]
            ),
            look=np.searchsorted(looks, self.look[clicks]),
            coordinates=self.coordinates[clicks],
            sizes=self.sizes[images],
            rows=self.rows[clicks],
        )


_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")


def _ranges(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The integers of each range, one range after another."""
    lengths = ends - starts
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
