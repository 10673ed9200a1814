"""Reading a table of audio-visual points."""

import numpy as np

from fusion.core.notices import warn
from fusion.core.text import counted
from fusion.files.reading import Reading, refuse_other_roles
from fusion.formats.tables.account import note_reading
from fusion.formats.tables.classes import id_order
from fusion.formats.tables.points import AXES, coordinates_of, segments_of
from fusion.formats.tables.table import Table
from fusion.kinds.speakers.observation import AudioVisual

_AUDIO, _VISUAL = {"audio", "a", "auditory", "sound"}, {"visual", "v", "video", "vision"}


def read_audio_visual(table: Table, reading: Reading) -> AudioVisual:
    refuse_other_roles(
        reading, ("segment", "time", "modality", *AXES), "a table of audio-visual points"
    )
    roles = table.roles(["modality", "x"], ["segment", "time", "y", "z"], reading.flags.columns)
    segment, modality = segments_of(table, roles, reading), table.column(roles["modality"])
    coordinates = coordinates_of(table, roles)
    audio, visual = (
        modality.rows_with(t for t in modality.texts if t.casefold() in words)
        for words in (_AUDIO, _VISUAL)
    )
    located = np.isfinite(coordinates).all(axis=1)
    if (strange := located & ~(audio | visual)).any():
        raise table.error(strange, roles["modality"], "the modality must be audio or visual")
    if broken := np.count_nonzero(np.isfinite(coordinates).any(axis=1) & ~located):
        warn(f"{table.name}: dropped {counted(broken, 'point')} with a missing coordinate.")
    order = id_order(segment.texts)
    number, kept = np.argsort(order)[segment.codes], np.flatnonzero(located)
    kept = kept[np.lexsort((*coordinates[kept].T[::-1], audio[kept], number[kept]))]
    note_reading(reading, table, roles, points=len(kept), segments=len(order))
    return AudioVisual(
        tuple(segment.texts[i] for i in order), number[kept], audio[kept], coordinates[kept]
    )
