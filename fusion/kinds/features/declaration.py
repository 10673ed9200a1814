"""The flags of numeric features, and how such an input is recognised."""

import numpy as np

from fusion.core.declarations import Flag
from fusion.formats import help_panels
from fusion.formats.tables.flags import IGNORE
from fusion.kinds.features.observation import Points
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import BuiltInDeclaration
from fusion.kinds.ratings.declaration import UNLABELLED

_DATA = Flag(
    "data",
    object,
    "Give the points that were clustered, for the scores that need them.",
    "POINTS",
    panel=help_panels.CLUSTERS,
)


class FeaturesDeclaration(BuiltInDeclaration):
    """What every command knows of numeric features."""

    name = "numeric features"
    implementation = "fusion.kinds.features.kind:FeaturesKind"
    flags = (IGNORE,)
    score_flags = (IGNORE, UNLABELLED, _DATA)
    table_help = "-m wd-em to cluster numeric features"
    needs_truth = False

    def recognises(self, inputs: Inputs) -> bool:
        # Any numbers could be features, so they are read as such only for a method that takes them.
        if inputs.internal.purpose.needs_raters:
            return False
        if not inputs.is_wanted(Points) or len(inputs.sources) > 1:
            return False
        if isinstance(inputs.internal.first_source, np.ndarray):
            return not inputs.reading.flags.stack
        holds_ratings = inputs.internal.has_roles("item", "rater", "label")
        lists_raters_files = inputs.internal.has_roles("rater", "path")
        if holds_ratings or lists_raters_files or inputs.reading.flags.wide:
            return False
        return bool(inputs.columns)
