"""Telling the kinds of table apart by their columns."""

from typing import Any

from fusion.errors import InputError
from fusion.interfaces import Observation
from fusion.io.click_tables import read_clicks
from fusion.io.exports import recognise_export
from fusion.io.point_tables import read_audio_visual, read_features
from fusion.io.rating_tables import read_ratings
from fusion.io.reading import Reading
from fusion.io.roles import has_roles
from fusion.io.studies import read_study
from fusion.io.tables import read_table
from fusion.text import listed


def read_any_table(source: Any, reading: Reading) -> Observation:
    table, reading = recognise_export(read_table(source, reading), reading)
    flags = reading.flags
    stated = flags.columns or {}

    def has(*roles: str) -> bool:
        return has_roles(table.header, roles, stated)

    if has("rater", "x", "y") and not (flags.wide or "label" in stated):
        reading.workers.warm_up()
        return read_clicks(table, reading)
    if has("modality", "x") and not flags.wide and "modality" not in (flags.ignore or ()):
        return read_audio_visual(table, reading)
    has_raters = has("item", "rater", "label") or has("rater", "path")
    if reading.wants_points and not (flags.wide or has_raters):
        reading.allow_only(("columns", "ignore"), "numeric features")
        reading.allow_roles(("weight",), "a table of features")
        return read_features(table, reading)
    if flags.wide or "label" in stated or (has("rater", "label") and "path" not in stated):
        return read_ratings(table, reading)
    if has("rater", "path"):
        return read_study(table, reading)
    raise InputError(
        f"{table.name} has the columns {listed(table.header, 12)}, but Fusion needs "
        "item,rater,label for ratings, image,rater,path for a study, image,rater,x,y for clicks, "
        "or segment,modality,x,y for audio-visual points. Name them with --columns ROLE=NAME,..., "
        "add --wide if each column is a rater, or -m wd-em to cluster numeric features."
    )
