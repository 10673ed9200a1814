"""The flags of tables of ratings, and how such an input is recognised."""

from typing import ClassVar, Literal

from fusion.core.declarations import Flag
from fusion.formats import help_panels
from fusion.formats.tables.flags import IGNORE, REPEATS, ZOONIVERSE_FLAGS
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import BuiltInDeclaration

UNLABELLED = Flag(
    "unlabelled",
    str,
    "The value that marks a voxel or an item as not labelled.",
    "VALUE",
    panel=help_panels.PARTIAL,
    aliases=("unlabeled",),
)
KNOWN = Flag(
    "known",
    object,
    "True labels that are already known: an image, or a table of item,label or of image,path.",
    "TRUTH",
    panel=help_panels.PARTIAL,
    guides_fusion=True,
)
_RATER_PRIOR = Flag(
    "rater_prior",
    object,
    "Use the raters' performance in an earlier run as a prior.",
    "EARLIER.json",
    panel=help_panels.PARTIAL,
    guides_fusion=True,
)
ANSWERS = Flag(
    "answers",
    Literal["classes", "ordinal", "numbers", "sets"],
    "Say what a table's labels are: classes, ordinal, numbers or sets. The default is classes.",
    "TYPE",
    panel=help_panels.ANSWERS,
)
_GRADES = Flag(
    "grades",
    object,
    "List the grades of an ordinal scale, from lowest to highest.",
    "A,B,...",
    panel=help_panels.ANSWERS,
)
_WIDE = Flag(
    "wide",
    bool,
    "The table has a column for each rater, or for each item.",
    panel=help_panels.TABLES,
)
_TALLIES = Flag(
    "tallies",
    bool,
    "The table has a row for each item and a column for each class, and its cells count votes.",
    panel=help_panels.TABLES,
)
#: The flags that give what is known from elsewhere about the truth and the raters.
EVIDENCE_FLAGS = (KNOWN, _RATER_PRIOR)
#: The flags that say how to read a table, whatever the type of its answers.
TABLE_FLAGS = (ANSWERS, UNLABELLED, REPEATS, _WIDE, IGNORE, *ZOONIVERSE_FLAGS)
TABLE_HELP = "item,rater,label for ratings, or --wide if each column is a rater"
#: These values of --answers belong to other kinds.
OTHER_ANSWERS = ("numbers", "sets")


class RatingsDeclaration(BuiltInDeclaration):
    """What every command knows of tables of ratings."""

    name = "tables of ratings"
    implementation = "fusion.kinds.ratings.kind:RatingsKind"
    flags = (*TABLE_FLAGS, _TALLIES, _GRADES, *EVIDENCE_FLAGS)
    score_flags = (UNLABELLED, ANSWERS, _GRADES)
    output_help: ClassVar = {"probabilities": "Every label's probability."}
    table_help = TABLE_HELP

    def recognises(self, inputs: Inputs) -> bool:
        if inputs.reading.flags.tallies:
            return bool(inputs.internal.header)
        return are_answers(inputs) and inputs.reading.flags.answers not in OTHER_ANSWERS


def are_answers(inputs: Inputs) -> bool:
    """Tell whether the input is a table of raters' answers about items."""
    if not inputs.internal.header:
        return False
    stated_roles = inputs.internal.stated_roles
    is_long = inputs.internal.has_roles("rater", "label") and "path" not in stated_roles
    return is_long or bool(inputs.reading.flags.wide) or "label" in stated_roles
