"""The headings under which `--help` lists the flags, each for one of the user's tasks."""

from fusion.core.registry import TABLES_PANEL

METHOD = "Choosing the method"
OUTPUTS = "Writing the result"
LABELS = "Choosing and renaming labels"
GRIDS = "Lining images up"
PARTIAL = "Partial labels and prior knowledge"
MODELS = "Atlases and models' probabilities"
STUDIES = "Running a study"
TABLES = TABLES_PANEL
ANSWERS = "Grades, numbers and sets"
POINTS = "Clicks and landmarks"
CLUSTERS = "Clusters and speakers"
EXPORTS = "Zooniverse exports"

#: The order in which the help shows them. Any other heading comes after these.
ORDER = (
    METHOD,
    OUTPUTS,
    LABELS,
    GRIDS,
    PARTIAL,
    MODELS,
    STUDIES,
    TABLES,
    ANSWERS,
    POINTS,
    CLUSTERS,
    EXPORTS,
)
