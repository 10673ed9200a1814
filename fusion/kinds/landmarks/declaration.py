"""The flags of landmarks, and how such an input is recognised."""

from fusion.core.declarations import Flag
from fusion.formats import help_panels
from fusion.formats.tables import markups
from fusion.formats.tables.flags import IGNORE, REPEATS, SPACE, ZOONIVERSE_FLAGS
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import BuiltInDeclaration

_LANDMARKS = Flag(
    "landmarks",
    bool,
    "Treat the points as landmarks: each label names one point of each image.",
    panel=help_panels.POINTS,
)
# Without the flag, Slicer's points are landmarks only if more than this share of them have a name
# that is new for their rater and image. Names that recur more often are classes.
_LEAST_DISTINCT_SHARE = 0.9


class LandmarksDeclaration(BuiltInDeclaration):
    """What every command knows of landmarks."""

    name = "landmarks"
    implementation = "fusion.kinds.landmarks.kind:LandmarksKind"
    flags = (_LANDMARKS, SPACE, IGNORE, REPEATS, *ZOONIVERSE_FLAGS)
    score_flags = (_LANDMARKS, SPACE)
    table_help = "image,rater,label,x,y with --landmarks"

    def recognises(self, inputs: Inputs) -> bool:
        return bool(inputs.reading.flags.landmarks) or _are_named_slicer_points(inputs)


def _are_named_slicer_points(inputs: Inputs) -> bool:
    """Tell whether the inputs are Slicer's points, and someone has given each its own name."""
    table = inputs.internal.table
    # Only Slicer's files state a space.
    if table is None or not table.space or not inputs.internal.has_roles("rater"):
        return False
    label = table.named("label")
    if markups.are_automatic(label.texts):
        return False
    id_columns = [table.named(name).cells() for name in ("image", "rater") if name in table.header]
    distinct_rows = set(zip(label.cells(), *id_columns, strict=True))
    return len(distinct_rows) > _LEAST_DISTINCT_SHARE * len(table)
