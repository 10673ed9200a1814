"""The flags of clicks, and how such an input is recognised."""

from typing import ClassVar

from fusion.core.declarations import Flag
from fusion.formats import help_panels
from fusion.formats.tables.flags import IGNORE, SPACE, ZOONIVERSE_FLAGS
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import BuiltInDeclaration
from fusion.kinds.ratings.declaration import UNLABELLED

#: By default, an image has settled once this many raters have changed none of its detections.
USUAL_PATIENCE = 5

_IMAGES = Flag(
    "images",
    object,
    "Give the sizes of the clicked images, as a table of image,width,height.",
    "SIZES.csv",
    panel=help_panels.POINTS,
)
_STATE = Flag(
    "state",
    object,
    "Add the clicks to those of earlier runs, which are kept in this file.",
    "PATH",
    panel=help_panels.POINTS,
    fuse_only=True,
)
_PATIENCE = Flag(
    "patience",
    int,
    "With --state, an image has settled once N more raters have changed none of its detections. "
    f"The default is {USUAL_PATIENCE}.",
    "N",
    panel=help_panels.POINTS,
    fuse_only=True,
)


class ClicksDeclaration(BuiltInDeclaration):
    """What every command knows of clicks."""

    name = "clicks"
    implementation = "fusion.kinds.clicks.kind:ClicksKind"
    flags = (_IMAGES, IGNORE, UNLABELLED, SPACE, *ZOONIVERSE_FLAGS, _STATE, _PATIENCE)
    output_help: ClassVar = {
        "candidates": "A table that also has the rejected candidates, or the silent clusters.",
        "assignments": "A table of each click's candidate, or of each landmark point's flag.",
        "counts": "For clicks: a table of the number of detections in each image.",
    }
    table_help = "image,rater,x,y for clicks"
    takes_background = True

    def recognises(self, inputs: Inputs) -> bool:
        if not inputs.internal.has_roles("rater") or inputs.reading.flags.wide:
            return False
        from fusion.kinds.clicks.recognising import holds_clicks  # This imports pandas.

        return holds_clicks(inputs)
