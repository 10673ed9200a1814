"""The built-in evaluators, registered through the same hook as anyone else's."""

from fusion.evaluators import clusters, detections, overlap, surfaces
from fusion.hooks import hookimpl
from fusion.interfaces import Evaluator


@hookimpl
def fusion_evaluators() -> list[Evaluator]:
    return [
        clusters.DaviesBouldin(),
        detections.CorrectDetectionRate(),
        detections.CountError(),
        overlap.Accuracy(),
        overlap.Dice(),
        overlap.FScore(),
        overlap.Jaccard(),
        overlap.VolumeDifference(),
        surfaces.Hausdorff95(),
        surfaces.SurfaceDice(),
    ]
