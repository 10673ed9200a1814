"""Read a table of audio-visual points."""

import numpy as np

from fusion.core.notices import warn
from fusion.core.text import counted
from fusion.files.reading import Reading, refuse_other_roles
from fusion.formats.tables.account import note_reading
from fusion.formats.tables.classes import id_order
from fusion.formats.tables.points import AXES, coordinates_of, segments_of
from fusion.formats.tables.table import Column, Table
from fusion.kinds.speakers.observation import AudioVisual

# The modality column may use any of these words, in either case.
_AUDIO_WORDS = {"audio", "a", "auditory", "sound"}
_VISUAL_WORDS = {"visual", "v", "video", "vision"}


def read_audio_visual(table: Table, reading: Reading) -> AudioVisual:
    """Read the points in a table, and sort them by segment, modality and position.

    A row with blank coordinates gives no point, but its segment still counts as one.
    """
    known_roles = ("segment", "time", "modality", *AXES)
    refuse_other_roles(reading, known_roles, "a table of audio-visual points")
    roles = table.roles(["modality", "x"], ["segment", "time", "y", "z"], reading.flags.columns)
    segment_column = segments_of(table, roles, reading)
    modality = table.column(roles["modality"])
    coordinates = coordinates_of(table, roles)

    is_given = np.isfinite(coordinates)
    is_point = is_given.all(axis=1)
    is_audio = _rows_with_any(modality, _AUDIO_WORDS)
    is_visual = _rows_with_any(modality, _VISUAL_WORDS)
    is_unknown = is_point & ~is_audio & ~is_visual
    if is_unknown.any():
        raise table.error(is_unknown, roles["modality"], "the modality must be audio or visual")
    n_partial = np.count_nonzero(is_given.any(axis=1) & ~is_point)
    if n_partial:
        warn(f"{table.name}: dropped {counted(n_partial, 'point')} with a missing coordinate.")

    segment_order = id_order(segment_column.texts)
    segment = np.argsort(segment_order)[segment_column.codes]
    rows = np.flatnonzero(is_point)
    # lexsort's last key counts most.
    rows = rows[np.lexsort((*coordinates[rows].T[::-1], is_audio[rows], segment[rows]))]
    note_reading(reading, table, roles, points=len(rows), segments=len(segment_order))
    return AudioVisual(
        segments=tuple(segment_column.texts[index] for index in segment_order),
        segment=segment[rows],
        is_audio=is_audio[rows],
        coordinates=coordinates[rows],
    )


def _rows_with_any(column: Column, words: set[str]) -> np.ndarray:
    """Return a mask of the rows that hold one of these words, in either case."""
    return column.rows_with(text for text in column.texts if text.casefold() in words)
