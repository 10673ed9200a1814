"""Multi-atlas segmentation: methods that weigh each atlas by how its scan matches the target."""

import fusion
from fusion_atlas.corrective import Corrective
from fusion_atlas.joint import Joint


@fusion.hookimpl
def fusion_fusers() -> list[fusion.Fuser]:
    return [Corrective(), Joint()]
