"""The declaration. From this follow `fuse`, `score`, `compare`, their flags and the report."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import combinations
from statistics import fmean
from typing import Any, ClassVar

import numpy as np

import fusion
from fusion_boxes.files import ENDING, BoxesByImage, read_boxes
from fusion_boxes.observation import Boxes, BoxResult
from fusion_boxes.score import BoxPair

BOX_SIZES = fusion.Flag("box_sizes", bool, "Boxes are x, y, width, height.", panel="Boxes")


class BoxesKind(fusion.Kind):
    """Boxes drawn on images, with a file for each rater."""

    name = "bounding boxes"
    observation = Boxes
    result = BoxResult
    endings = (ENDING,)
    flags = score_flags = (BOX_SIZES,)
    output_help: ClassVar = {"rejected": "For boxes: those that too few raters drew."}

    def read(self, inputs: fusion.Inputs) -> Boxes:
        by_rater = {rater: _read(path, inputs.reading) for rater, path in inputs.sources}
        return Boxes(by_rater, bool(inputs.reading.flags.box_sizes))

    def pair(self, result: Any, truth: Any, reading: fusion.Reading) -> BoxPair:
        found = result.boxes if isinstance(result, BoxResult) else _read(result, reading)
        true = _read(truth, reading)
        if found.keys().isdisjoint(true):
            raise fusion.InputError(f"{truth} has none of the result's images.")
        return BoxPair(found, true)

    def left_out(
        self, drawn: Boxes, fuse: Callable[[Boxes], BoxResult], options: Mapping[str, Any]
    ) -> float | None:
        """Return the mean F1 of each rater's boxes against the fusion of the others'."""
        if len(drawn.by_rater) < 2:
            return None
        scores = []
        for rater, rater_boxes in drawn.by_rater.items():
            others = {name: boxes for name, boxes in drawn.by_rater.items() if name != rater}
            result = fuse(replace(drawn, by_rater=others))
            scores.append(_f1_where_both(result.boxes, rater_boxes))
        return fmean(scores)

    def agreement(self, one: BoxResult, other: BoxResult, options: Mapping[str, Any]) -> float:
        return BoxPair(one.boxes, other.boxes).f1()

    def rater_agreement(self, drawn: Boxes) -> dict[tuple[str, str], float | None]:
        pairs = combinations(drawn.by_rater, 2)
        return {(a, b): _f1_where_both(drawn.by_rater[a], drawn.by_rater[b]) for a, b in pairs}

    def report(self, result: BoxResult, background: Any) -> list[fusion.Section]:
        from fusion_boxes.report import box_section  # imports matplotlib

        return [box_section(result)]

    def sample(self) -> Boxes:
        true = np.array([[0.0, 0, 10, 10], [20, 5, 40, 30]])
        return Boxes({rater: {"image": true + shift} for shift, rater in enumerate("abc")})

    def sample_pairs(self) -> list[BoxPair]:
        drawn = self.sample().by_rater
        return [BoxPair(drawn["a"], drawn["b"]), BoxPair({}, drawn["a"])]


def _read(source: Any, reading: fusion.Reading) -> BoxesByImage:
    # `reading.file` checks that the file is there, and keeps any output from replacing it.
    return read_boxes(reading.file(source), bool(reading.flags.box_sizes))


def _f1_where_both(one: BoxesByImage, other: BoxesByImage) -> float:
    """Return the F1 of two sets of boxes, on the images that both have."""
    return BoxPair(one, {image: boxes for image, boxes in other.items() if image in one}).f1()
