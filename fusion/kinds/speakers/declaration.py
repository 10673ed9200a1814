"""The flags of audio-visual points, and how such an input is recognised."""

from fusion.formats.tables.flags import SEGMENT_LENGTH
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import BuiltInDeclaration


class SpeakersDeclaration(BuiltInDeclaration):
    """What every command knows of audio-visual points."""

    name = "audio-visual points"
    implementation = "fusion.kinds.speakers.kind:SpeakersKind"
    flags = (SEGMENT_LENGTH,)
    score_flags = (SEGMENT_LENGTH,)
    table_help = "segment,modality,x,y for audio-visual points"

    def recognises(self, inputs: Inputs) -> bool:
        if not inputs.internal.has_roles("modality", "x"):
            return False
        flags = inputs.reading.flags
        is_modality_ignored = "modality" in (flags.ignore or ())
        return not flags.wide and not is_modality_ignored
