"""The flags of tables of numbers, and how such an input is recognised."""

from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import BuiltInDeclaration
from fusion.kinds.ratings.declaration import (
    ANSWERS,
    KNOWN,
    TABLE_FLAGS,
    TABLE_HELP,
    UNLABELLED,
    are_answers,
)


class NumbersDeclaration(BuiltInDeclaration):
    """What every command knows of tables of numbers."""

    name = "tables of numbers"
    implementation = "fusion.kinds.numbers.kind:NumbersKind"
    flags = (*TABLE_FLAGS, KNOWN)
    score_flags = (UNLABELLED, ANSWERS)
    table_help = TABLE_HELP

    def recognises(self, inputs: Inputs) -> bool:
        return are_answers(inputs) and inputs.reading.flags.answers == "numbers"
