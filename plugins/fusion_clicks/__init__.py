"""Fusing crowd clicks into detections."""

import fusion
from fusion_clicks.baselines import Cem, Hac, KMeans
from fusion_clicks.dem import Dem
from fusion_clicks.graded_dem import GradedDem
from fusion_clicks.oem import Oem
from fusion_clicks.pipeline import OemDem
from fusion_clicks.recursive import IncrementalNewton, RecursiveEm


@fusion.hookimpl
def fusion_fusers() -> list[fusion.Fuser]:
    return [
        OemDem(),
        Oem(),
        Cem(),
        KMeans(),
        Hac(),
        Dem(),
        GradedDem(),
        RecursiveEm(),
        IncrementalNewton(),
    ]
