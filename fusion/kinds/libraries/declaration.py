"""The flags of atlas libraries, and how such an input is recognised."""

from fusion.core.declarations import Flag
from fusion.formats import help_panels
from fusion.kinds.atlases.declaration import AtlasesDeclaration
from fusion.kinds.images.declaration import ImagesDeclaration
from fusion.kinds.inputs import Inputs

#: With --register, so many atlases are fused unless --select says otherwise. On the public
#: hippocampi, fusing all 60 takes far longer, and gains only 0.003 of Dice.
USUAL_SELECTION = 20
USUAL_ENGINE = "greedy"

_LIBRARY_FLAGS = (
    Flag(
        "register",
        bool,
        "The atlases and their --scans are in their own spaces. Register each to --target.",
        panel=help_panels.MODELS,
    ),
    Flag(
        "select",
        int,
        "Fuse only the N atlases that match the target best. The default is "
        f"{USUAL_SELECTION} with --register, and otherwise all.",
        "N",
        at_least=1,
        panel=help_panels.MODELS,
    ),
    Flag(
        "registration",
        str,
        f"The engine for --register: {USUAL_ENGINE}, which is the default, affine, or a plugin's.",
        "NAME",
        panel=help_panels.MODELS,
    ),
    Flag(
        "registered",
        object,
        "Also write each chosen atlas's warped scan and labels in this folder.",
        "FOLDER",
        fuse_only=True,
        panel=help_panels.MODELS,
    ),
)


class LibrariesDeclaration(AtlasesDeclaration):
    """What every command knows of atlas libraries."""

    name = "atlas libraries"
    implementation = "fusion.kinds.libraries.kind:LibrariesKind"
    flags = (*(flag for flag in AtlasesDeclaration.flags if flag.name != "stack"), *_LIBRARY_FLAGS)

    def recognises(self, inputs: Inputs) -> bool:
        given = inputs.reading.flags.given()
        is_asked_for = any(flag.name in given for flag in _LIBRARY_FLAGS)
        # Scans are needed too. But if they are missing, it is this kind that should say so.
        return is_asked_for and ImagesDeclaration.recognises(self, inputs)
