"""The flags of probabilities, and how such an input is recognised."""

from fusion.core.declarations import Flag
from fusion.formats import help_panels
from fusion.kinds.images.declaration import ImagesDeclaration
from fusion.kinds.images.flags import IMAGE_FLAGS
from fusion.kinds.inputs import Inputs

_SOFT = Flag(
    "soft",
    bool,
    "The inputs are probabilities, with classes on the last axis.",
    panel=help_panels.MODELS,
)
# These are the flags of label images that apply to probabilities too.
_SHARED_FLAGS = ("mask", "resample", "reference", "segment", "label_names", "rename")


class ProbabilitiesDeclaration(ImagesDeclaration):
    """What every command knows of probabilities."""

    name = "probabilities"
    implementation = "fusion.kinds.probabilities.kind:ProbabilitiesKind"
    flags = (*(flag for flag in IMAGE_FLAGS if flag.name in _SHARED_FLAGS), _SOFT)

    def recognises(self, inputs: Inputs) -> bool:
        return bool(inputs.reading.flags.soft) and super().recognises(inputs)
