"""Matching boxes by their overlap, and the score that follows."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

import fusion
from fusion_boxes.files import BoxesByImage

USUAL_IOU = 0.5
NO_BOXES = np.zeros((0, 4))


def matches(one: np.ndarray, other: np.ndarray, least_iou: float) -> list[tuple[int, int]]:
    """Match boxes one to one, among those whose intersection over union is at least `least_iou`."""
    from scipy.optimize import linear_sum_assignment

    sides = np.minimum(one[:, None, 2:], other[:, 2:]) - np.maximum(one[:, None, :2], other[:, :2])
    shared = sides.clip(min=0).prod(axis=2)
    areas = [(boxes[:, 2:] - boxes[:, :2]).prod(axis=1) for boxes in (one, other)]
    iou = shared / (np.add.outer(*areas) - shared)
    pairs = zip(*linear_sum_assignment(iou * (iou >= least_iou), maximize=True), strict=True)
    return [(i, j) for i, j in pairs if iou[i, j] >= least_iou]


@dataclass(frozen=True, eq=False)
class BoxPair:
    """A result and its truth. Only the images that the truth lists are scored."""

    kind: ClassVar[str] = "bounding boxes"

    result: BoxesByImage
    truth: BoxesByImage

    def counts(self, least_iou: float = USUAL_IOU) -> tuple[int, int, int]:
        """Count the matches, the result's boxes and the true boxes."""
        pairs = [(self.result.get(image, NO_BOXES), true) for image, true in self.truth.items()]
        both = sum(len(matches(found, true, least_iou)) for found, true in pairs)
        return both, sum(len(found) for found, _ in pairs), sum(len(true) for _, true in pairs)

    def f1(self, least_iou: float = USUAL_IOU) -> float:
        both, found, true = self.counts(least_iou)
        return 2 * both / (found + true) if found + true else 1.0


@dataclass(frozen=True)
class OverlapOptions:
    iou: float = fusion.option(
        USUAL_IOU, "The intersection over union that makes two boxes one.", above=0, at_most=1
    )


class BoxF1(fusion.Evaluator):
    """F1 of the boxes, matched one to one."""

    name = "box-f1"
    accepts = (BoxPair,)
    Options = OverlapOptions

    def evaluate(self, pair: BoxPair, options: OverlapOptions) -> fusion.Score:
        counts = zip(("matched", "boxes", "truths"), pair.counts(options.iou), strict=True)
        return fusion.Score(pair.f1(options.iou), dict(counts))
