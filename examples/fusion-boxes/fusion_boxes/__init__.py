"""An example of a new kind of input: bounding boxes, with a file for each rater.

    fusion fuse ann.boxes.json bo.boxes.json cy.boxes.json -o found.boxes.json --report report.html

It has no code for studies, and yet a folder for each rater works too, with workers and resuming:

    fusion fuse ann bo cy --jobs 2 -o fused
"""

import fusion
from fusion_boxes.kind import BoxesKind
from fusion_boxes.method import BoxVote
from fusion_boxes.score import BoxF1


@fusion.hookimpl
def fusion_kinds() -> list[fusion.Kind]:
    return [BoxesKind()]


@fusion.hookimpl
def fusion_fusers() -> list[fusion.Fuser]:
    return [BoxVote()]


@fusion.hookimpl
def fusion_evaluators() -> list[fusion.Evaluator]:
    return [BoxF1()]
