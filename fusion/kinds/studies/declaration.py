"""The flags of studies, and how such an input is recognised."""

from pathlib import Path
from typing import ClassVar, Literal

from fusion.core.declarations import Flag
from fusion.files.reading import is_folder
from fusion.formats import help_panels
from fusion.formats.tables.flags import REPEATS
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import BuiltInDeclaration

#: Where a BIDS folder has its segmentations.
BIDS_PATTERN = "sub-*/**/*_dseg.nii*"

#: The flags of any study, beside those of its cases' kind.
STUDY_FLAGS = (
    REPEATS,
    Flag(
        "per_image",
        bool,
        "Fit each image of a study alone, instead of pooling each rater's performance.",
        panel=help_panels.STUDIES,
        guides_fusion=True,
    ),
    Flag(
        "rater_entity",
        Literal["desc", "seg"],
        "The entity that names the rater in BIDS folders.",
        "desc|seg",
        panel=help_panels.STUDIES,
    ),
)


class StudiesDeclaration(BuiltInDeclaration):
    """What every command knows of studies."""

    name = "studies"
    implementation = "fusion.kinds.studies.kind:StudiesKind"
    flags: ClassVar[tuple[Flag, ...]] = STUDY_FLAGS
    takes_background = True
    takes_images = True
    writes_folder = True
    table_help = "image,rater,path for a study"

    def recognises(self, inputs: Inputs) -> bool:
        """Take a study table, a folder for each rater, or BIDS folders."""
        if inputs.internal.has_roles("rater", "path"):
            return True
        has_several = len(inputs.sources) > 1
        if has_several and all(is_folder(source) for _, source in inputs.sources):
            return True
        return are_bids(inputs)


def are_bids(inputs: Inputs) -> bool:
    """Tell whether every input is a folder with segmentations that are named as BIDS has it."""
    if inputs.reading.flags.soft:  # Those files hold labels, and --soft asks for probabilities.
        return False
    return all(
        is_folder(source) and any(Path(source).glob(BIDS_PATTERN)) for _, source in inputs.sources
    )
