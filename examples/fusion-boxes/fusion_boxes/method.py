"""A method for the new kind."""

import numpy as np

import fusion
from fusion_boxes.observation import Boxes, BoxResult
from fusion_boxes.score import OverlapOptions, matches


class BoxVote(fusion.Fuser):
    """Group boxes that overlap, and keep the median of each group that half of the raters drew."""

    name = "box-vote"
    accepts = (Boxes,)
    Options = OverlapOptions

    def fuse(self, drawn: Boxes, options: OverlapOptions, context: fusion.Context) -> BoxResult:
        # In name order, so that the order of the files changes nothing.
        raters = [drawn.by_rater[name] for name in sorted(drawn.by_rater)]
        kept = {}
        rejected = {}
        for image in sorted({image for rater_boxes in raters for image in rater_boxes}):
            opinions = [rater_boxes[image] for rater_boxes in raters if image in rater_boxes]
            groups = grouped(opinions, options.iou)
            is_kept = np.array([2 * len(group) >= len(opinions) for group in groups], bool)
            boxes = medians(groups)
            kept[image] = boxes[is_kept]
            rejected[image] = boxes[~is_kept]
        return BoxResult(drawn=drawn, boxes=kept, rejected=rejected)


def grouped(opinions: list[np.ndarray], least_iou: float) -> list[list[np.ndarray]]:
    """Group the raters' boxes. Each joins a group so far that it overlaps, or starts a new one."""
    groups: list[list[np.ndarray]] = []
    for boxes in opinions:
        group_of = dict(matches(boxes, medians(groups), least_iou))
        for number, box in enumerate(boxes):
            if number in group_of:
                groups[group_of[number]].append(box)
            else:
                groups.append([box])
    return groups


def medians(groups: list[list[np.ndarray]]) -> np.ndarray:
    return np.array([np.median(group, axis=0) for group in groups]).reshape(-1, 4)
