"""The flags of label images, and how such an input is recognised."""

from typing import ClassVar

from fusion.core.declarations import Flag
from fusion.files.reading import is_path
from fusion.kinds.images.flags import IMAGE_FLAGS, SPATIAL_PRIOR, STACK
from fusion.kinds.inputs import Inputs, is_table
from fusion.kinds.kind import BuiltInDeclaration
from fusion.kinds.ratings.declaration import EVIDENCE_FLAGS


class ImagesDeclaration(BuiltInDeclaration):
    """What every command knows of label images."""

    name = "label images"
    implementation = "fusion.kinds.images.kind:ImagesKind"
    flags: ClassVar[tuple[Flag, ...]] = (
        *IMAGE_FLAGS,
        *EVIDENCE_FLAGS,
        SPATIAL_PRIOR,
        STACK,
    )
    score_flags: ClassVar[tuple[Flag, ...]] = IMAGE_FLAGS
    output_help: ClassVar = {"confidence": "An image of the chosen label's probability."}
    takes_background = True
    takes_images = True

    def recognises(self, inputs: Inputs) -> bool:
        """Take any input except one table, or several files that are all tables."""
        if len(inputs.sources) == 1:
            return not is_table(inputs.internal.first_source)
        return not all(is_path(source) and is_table(source) for _, source in inputs.sources)
