"""The flags of studies of label images, which are those of label images and of studies."""

from fusion.kinds.images.flags import IMAGE_FLAGS
from fusion.kinds.inputs import Inputs
from fusion.kinds.ratings.declaration import EVIDENCE_FLAGS
from fusion.kinds.studies.declaration import STUDY_FLAGS, StudiesDeclaration


class LabelStudiesDeclaration(StudiesDeclaration):
    """What every command knows of studies of label images."""

    name = "studies of label images"
    implementation = "fusion.kinds.label_studies.kind:LabelStudiesKind"
    flags = (*IMAGE_FLAGS, *EVIDENCE_FLAGS, *STUDY_FLAGS)

    def recognises(self, inputs: Inputs) -> bool:
        """Take nothing. `StudiesKind` takes every study, and hands these ones on."""
        return False
