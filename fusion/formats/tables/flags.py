"""The flags that say how to read a table, which several kinds of input share."""

from functools import partial
from typing import Literal

from fusion.core.declarations import Flag
from fusion.formats import help_panels

#: Makes a `Flag` that the help lists under the heading for tables.
table_flag = partial(Flag, panel=help_panels.TABLES)

IGNORE = Flag(
    "ignore",
    list[str],
    "Leave this column out. Repeat the flag for several columns.",
    "COLUMN",
    panel=help_panels.TABLES,
    describes_truth=False,
)
SEGMENT_LENGTH = Flag(
    "segment_length",
    float,
    "Cut a time column into segments of this length. The default is 0.4 seconds.",
    "SECONDS",
    panel=help_panels.CLUSTERS,
    above=0,
)
REPEATS = Flag(
    "repeats",
    Literal["all", "first", "last"],
    "Choose which answers count if a rater answered more than once. The default is all.",
    "all|first|last",
    panel=help_panels.TABLES,
)
SPACE = Flag(
    "space",
    Literal["RAS", "LPS"],
    "The coordinate system of points in tables. 3D Slicer's files state their own, and are "
    "converted to this one. The default is RAS.",
    "RAS|LPS",
    panel=help_panels.POINTS,
)
ZOONIVERSE_FLAGS = (
    Flag(
        "workflow",
        str,
        "Read this workflow, if a Zooniverse export has several.",
        "ID",
        panel=help_panels.EXPORTS,
    ),
    Flag(
        "task",
        str,
        "Read this task, such as T0, if a Zooniverse workflow has several.",
        "KEY",
        panel=help_panels.EXPORTS,
    ),
    Flag(
        "tool",
        str,
        "Read only the marks of the Zooniverse tool with this number or name. The default is to "
        "read those of all tools.",
        "N",
        panel=help_panels.EXPORTS,
    ),
)
