"""Raters' clicks on images, and the candidates that are made from them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from fusion.core.interfaces import Observation

if TYPE_CHECKING:
    from fusion.kinds.clicks.result import DetectionResult  # noqa: F401 (named in a base class)


@dataclass(frozen=True, eq=False)
class Candidates:
    """Places where an object may be, image by image.

    Attributes:
        image: (candidates,) Each one's image, as an index into the clicks' `images`.
        position: (candidates, dimensions) Each one's centre.
        covariance: (candidates, dimensions, dimensions) The covariance of each one's clicks.
        probability: (candidates,) The probability that each is a real object.
        identity: (candidates,) A number that follows a candidate from one online update to the
            next. It is -1 for a new candidate, which Fusion then numbers.
    """

    image: np.ndarray
    position: np.ndarray
    covariance: np.ndarray
    probability: np.ndarray
    identity: np.ndarray

    def __len__(self) -> int:
        return len(self.image)

    def take(self, chosen: np.ndarray) -> Candidates:
        """Return some of the candidates.

        Args:
            chosen: Their indices, or a (candidates,) mask.
        """
        return Candidates(
            image=self.image[chosen],
            position=self.position[chosen],
            covariance=self.covariance[chosen],
            probability=self.probability[chosen],
            identity=self.identity[chosen],
        )

    def of_images(self, images: np.ndarray) -> Candidates:
        """Return the candidates in some images, which are renumbered as by `Clicks.of_images`.

        Args:
            images: The images' indices, in increasing order.
        """
        in_images = self.take(np.isin(self.image, images))
        return replace(in_images, image=np.searchsorted(images, in_images.image))

    @staticmethod
    def join(parts: list[Candidates]) -> Candidates:
        """Return the candidates of all the parts, one part after another.

        Args:
            parts: One or more sets of candidates, which number the images in the same way.
        """
        return Candidates(
            image=np.concatenate([part.image for part in parts]),
            position=np.concatenate([part.position for part in parts]),
            covariance=np.concatenate([part.covariance for part in parts]),
            probability=np.concatenate([part.probability for part in parts]),
            identity=np.concatenate([part.identity for part in parts]),
        )


@dataclass(frozen=True, eq=False)
class Earlier:
    """The last result of online fusion, which a fuser may start from.

    Attributes:
        candidates: Its candidates. Their images are indices into the present clicks' `images`.
        changed: (images,) Whether each image has had new clicks or looks since.
        clicks: (images,) How many clicks each image had then.
        assignment: The candidate of each click in the unchanged images, or -1 for a stray click.
        inlier: The probability that each click in the unchanged images is not stray.
        label: (candidates,) Each candidate's class, numbered as in the present clicks' `label`, or
            -1 if it had none. It may be None if no candidate had one.
    """

    candidates: Candidates
    changed: np.ndarray
    clicks: np.ndarray
    assignment: np.ndarray
    inlier: np.ndarray
    label: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Marks:
    """What is known of clicks besides their positions.

    Attributes:
        classes: The names of the classes, if the clicks have any.
        label: (clicks,) Each click's class, as an index into `classes`, or -1 if it has none.
        extents: A (clicks,) array for each of "width", "height" and "radius" that the input gave.
            It is NaN for a click without that extent.
        carried: The input's columns that describe images. Each maps an image's name to its text.
    """

    classes: tuple[str, ...]
    label: np.ndarray
    extents: dict[str, np.ndarray] = field(default_factory=dict)
    carried: dict[str, dict[str, str]] = field(default_factory=dict)

    def take(self, clicks: np.ndarray) -> Marks:
        """Return the marks of some clicks, which are given as indices or as a mask."""
        extents = {name: values[clicks] for name, values in self.extents.items()}
        return replace(self, label=self.label[clicks], extents=extents)


class ClicksInternals(NamedTuple):
    """What Fusion attaches to clicks for its own use.

    Attributes:
        marks: The clicks' classes, extents and carried columns, or None if they have none.
    """

    marks: Marks | None = None


@dataclass(frozen=True, eq=False)
class Clicks(Observation["DetectionResult"]):
    """Clicks in two or three dimensions, sorted by image, rater and position.

    A look is one rater's viewing of one image. It may have any number of clicks, or none.

    Attributes:
        images: The images' names.
        raters: The raters' names.
        looks: (looks, 2) The image and the rater of each look, as indices. The rows are sorted.
        look: (clicks,) Each click's look, as an index into `looks`.
        coordinates: (clicks, dimensions) Each click's position.
        sizes: (images, dimensions) Each image runs from 0 to its size, which is NaN if not stated.
        rows: (clicks,) Each click's row in its table.
        earlier: In online fusion, the result from before the latest clicks came.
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
    internal: ClicksInternals = field(default_factory=ClicksInternals, repr=False)

    @property
    def image(self) -> np.ndarray:
        """(clicks,) Each click's image, as an index into `images`."""
        return self.looks[self.look, 0]

    @property
    def rater(self) -> np.ndarray:
        """(clicks,) Each click's rater, as an index into `raters`."""
        return self.looks[self.look, 1]

    @property
    def label(self) -> np.ndarray | None:
        """(clicks,) A number from 0 for each click's class, or -1 if it has none.

        It is None if the input gave no classes.
        """
        marks = self.internal.marks
        if marks is None or not marks.classes:
            return None
        return marks.label

    @property
    def sides(self) -> np.ndarray | None:
        """(clicks, 2) The width and height of each box or circle, and NaN for a plain point.

        It is None if the input gave no widths, heights or radii.
        """
        marks = self.internal.marks
        if marks is None or not marks.extents or not len(self.look):
            return None
        diameter = 2 * marks.extents.get("radius", np.full(len(self.look), np.nan))
        width = marks.extents.get("width", diameter)
        height = marks.extents.get("height", diameter)
        sides = np.column_stack([width, height])
        return np.where(np.isnan(sides), diameter[:, None], sides)

    def of_images(self, images: np.ndarray) -> Clicks:
        """Return the clicks of some images, which are renumbered from 0.

        Every rater keeps their number. `earlier`, `label` and `sides` become None.

        Args:
            images: The images' indices, in increasing order.
        """
        kept_looks = indices_of(images, self.looks[:, 0])
        kept_clicks = indices_of(kept_looks, self.look)
        renumbered_image = np.searchsorted(images, self.looks[kept_looks, 0])
        return Clicks(
            images=tuple(self.images[index] for index in images),
            raters=self.raters,
            looks=np.column_stack([renumbered_image, self.looks[kept_looks, 1]]),
            look=np.searchsorted(kept_looks, self.look[kept_clicks]),
            coordinates=self.coordinates[kept_clicks],
            sizes=self.sizes[images],
            rows=self.rows[kept_clicks],
        )


def raters_per_image(clicks: Clicks) -> np.ndarray:
    """Return the (images,) number of raters who looked at each image."""
    return np.bincount(clicks.looks[:, 0], minlength=len(clicks.images))


def indices_of(wanted: np.ndarray, sorted_values: np.ndarray) -> np.ndarray:
    """Return every index at which a sorted array holds one of the wanted values.

    Each value fills one run of the array, which bisection finds without reading the rest.
    """
    starts = np.searchsorted(sorted_values, wanted, "left")
    lengths = np.searchsorted(sorted_values, wanted, "right") - starts
    starts_in_output = np.cumsum(lengths) - lengths
    return np.repeat(starts - starts_in_output, lengths) + np.arange(lengths.sum())
