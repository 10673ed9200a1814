"""The flags of atlases with scans, and how such an input is recognised."""

from fusion.core.declarations import Flag
from fusion.formats import help_panels
from fusion.kinds.images.declaration import ImagesDeclaration
from fusion.kinds.inputs import Inputs

_TARGET = Flag(
    "target",
    object,
    "The scan to be labelled. Repeat it for channels that are in separate files.",
    "SCAN",
    repeatable=True,
    panel=help_panels.MODELS,
)
_SCANS = Flag(
    "scans",
    object,
    "Each atlas's scan. Repeat it in the order of the inputs, or give one quoted "
    "pattern for each file of the target.",
    "SCAN",
    repeatable=True,
    panel=help_panels.MODELS,
)
# Atlases take all the flags of label images except these.
_REFUSED_FLAGS = ("rater_prior", "spatial_prior")


class AtlasesDeclaration(ImagesDeclaration):
    """What every command knows of atlases with scans."""

    name = "atlases with scans"
    implementation = "fusion.kinds.atlases.kind:AtlasesKind"
    flags = (
        *(flag for flag in ImagesDeclaration.flags if flag.name not in _REFUSED_FLAGS),
        _TARGET,
        _SCANS,
    )

    def recognises(self, inputs: Inputs) -> bool:
        flags = inputs.reading.flags
        has_scans = flags.target is not None or flags.scans is not None
        return has_scans and super().recognises(inputs)
