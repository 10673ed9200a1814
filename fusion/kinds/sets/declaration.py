"""The flags of tables of sets, and how such an input is recognised."""

from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import BuiltInDeclaration
from fusion.kinds.ratings.declaration import (
    ANSWERS,
    EVIDENCE_FLAGS,
    TABLE_FLAGS,
    TABLE_HELP,
    UNLABELLED,
    are_answers,
)


class SetsDeclaration(BuiltInDeclaration):
    """What every command knows of tables of sets."""

    name = "tables of sets"
    implementation = "fusion.kinds.sets.kind:SetsKind"
    flags = (*TABLE_FLAGS, *EVIDENCE_FLAGS)
    score_flags = (UNLABELLED, ANSWERS)
    table_help = TABLE_HELP

    def recognises(self, inputs: Inputs) -> bool:
        return are_answers(inputs) and inputs.reading.flags.answers == "sets"
