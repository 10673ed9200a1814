"""How well raters agree on named points: the distances between their placements."""

from typing import Any

import numpy as np

from fusion.agreement.assessment import Assessment, Request, assess_kind, measure
from fusion.agreement.points import described, figures_of_images, pairs_in_groups
from fusion.core.running import Context
from fusion.core.statistic import AgreementFigure, Statistic
from fusion.core.text import counted
from fusion.kinds.landmarks.observation import Landmarks

_NO_SECOND_RATER = "no landmark of the image has two raters"


class LandmarkAgreement(Statistic):
    """The mean distance between two raters' points for one landmark, in the points' own unit."""

    name = "landmark-error"
    accepts = (Landmarks,)

    def measure(
        self, landmarks: Landmarks, options: Any, context: Context
    ) -> list[AgreementFigure]:
        """Measure each landmark for each pair who placed it. Every such row counts alike."""
        rows: dict[str, list[AgreementFigure]] = {image: [] for image in landmarks.images}
        keys, distances = _distances(landmarks)
        for (item, rater, other), distance in zip(keys.tolist(), distances.tolist(), strict=True):
            image = landmarks.images[landmarks.image[item]]
            row = AgreementFigure(
                self.name,
                distance,
                image=image,
                label=landmarks.names[landmarks.group[item]],
                rater=landmarks.raters[rater],
                other=landmarks.raters[other],
            )
            rows[image].append(row)
        return figures_of_images(self.name, rows, _NO_SECOND_RATER, context)


def _distances(landmarks: Landmarks) -> tuple[np.ndarray, np.ndarray]:
    """Measure the distance between each two raters' points for each landmark.

    Returns:
        The (rows, 3) indices of a landmark and two raters, and the (rows,) distances. With repeats,
        a distance is the mean over the pairs of points, and a rater is also paired with themselves.
    """
    batches = list(pairs_in_groups(landmarks.item))
    if not batches:
        return np.zeros((0, 3), int), np.zeros(0)
    first, second = (np.concatenate(points) for points in zip(*batches, strict=True))
    distances = np.linalg.norm(landmarks.values[first] - landmarks.values[second], axis=1)
    shape = landmarks.n_items, len(landmarks.raters), len(landmarks.raters)
    indices = landmarks.item[first], landmarks.rater[first], landmarks.rater[second]
    keys, row = np.unique(np.ravel_multi_index(indices, shape), return_inverse=True)
    means = np.bincount(row, distances) / np.bincount(row)
    return np.column_stack(np.unravel_index(keys, shape)), means


@assess_kind.register(Landmarks)
def _assess_landmarks(landmarks: Landmarks, request: Request) -> Assessment:
    """Measure the agreement, and say how many landmarks have no second rater."""
    assessment = measure(landmarks, request)
    assessment.subject = (
        f"{counted(len(landmarks.names), 'landmark')}, {counted(len(landmarks.images), 'image')} "
        f"and {counted(len(landmarks.raters), 'rater')}"
    )
    n_raters = np.bincount(landmarks.item, landmarks.voice).round()
    n_alone = np.count_nonzero(n_raters < 2)
    if n_alone:
        assessment.remarks.append(
            f"The figures leave out {counted(n_alone, 'landmark')} that only one rater placed."
        )
    return described(assessment, LandmarkAgreement.name, len(landmarks.images), request)
