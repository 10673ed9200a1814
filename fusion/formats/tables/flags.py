"""The flags that say how to read a table, for the kinds that come in one."""

from functools import partial
from typing import Literal

from fusion.core.declarations import Flag
from fusion.formats import help_panels

table_flag = partial(Flag, panel=help_panels.TABLES)

IGNORE = table_flag(
    "ignore", list[str], "Leave a column out; repeatable.", "COLUMN", describes_truth=False
)
SEGMENT_LENGTH = table_flag(
    "segment_length", float, "Cut a time column into segments; 0.4.", "SECONDS", above=0
)
REPEATS = Flag(
    "repeats",
    Literal["all", "first", "last"],
    "Which of a rater's repeats count.",
    "all|first|last",
)
SPACE = table_flag(
    "space", Literal["RAS", "LPS"], "Of points in tables, beside Slicer's files; RAS.", "RAS|LPS"
)
ZOONIVERSE_FLAGS = (
    table_flag("workflow", str, "Which Zooniverse workflow.", "ID"),
    table_flag("task", str, "Which Zooniverse task, as in T0.", "KEY"),
    table_flag("tool", str, "Only this Zooniverse tool's marks.", "N"),
)
