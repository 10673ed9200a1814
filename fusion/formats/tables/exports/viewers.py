"""Reading the tables of points that napari and ImageJ save. Each file is one rater's work."""

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.files.reading import Reading, with_flags
from fusion.formats.tables.roles import columns_called, columns_like
from fusion.formats.tables.table import Table

# napari numbers its axes as an array does, so the last one is x. These are from last to first.
_NAPARI_AXES = [f"axis-{number}" for number in reversed(range(10))]
_NAPARI_ROLES = ("x", "y", "z", "frame")

# Columns that ImageJ's Measure command writes.
_IMAGEJ_MEASURES = {"Area", "Mean", "Min", "Max", "StdDev", "Value"}


def is_napari(table: Table) -> bool:
    return {"axis-0", "axis-1"} <= set(table.header)


def read_napari(table: Table, reading: Reading) -> tuple[Table, Reading]:
    """Give the axes of a points layer the roles x, y, z and frame, from the last axis backwards."""
    if "shape-type" in table.header:
        raise InputError(f"{table.name} is a napari shapes layer. Save a points or a labels layer.")
    axes = _unclaimed(table, reading, _NAPARI_AXES)
    if len(axes) > len(_NAPARI_ROLES):
        raise InputError(f"{table.name} has {len(axes)} axes. Leave some out with --ignore.")
    stated = reading.flags.columns or {}
    free_roles = [role for role in _NAPARI_ROLES if role not in stated]
    return table, _with_default_roles(reading, dict(zip(free_roles, axes, strict=False)))


def is_imagej(table: Table) -> bool:
    """Tell whether a table is ImageJ's Results, or the measurements of its Cell Counter.

    Their columns have common names, so a table that names its raters is taken as the user's own.
    """
    has_raters_in_file = columns_like(table.header, "rater") and "rater" not in table.origins
    if has_raters_in_file:
        return False
    header = set(table.header)
    return {"X", "Y"} <= header and not header.isdisjoint({*_IMAGEJ_MEASURES, "Slice", "Counter"})


def read_imagej(table: Table, reading: Reading) -> tuple[Table, Reading]:
    """Give ImageJ's columns their roles. Those for a class or a slice count only if they vary."""
    stated = reading.flags.columns or {}
    roles = {"x": "X", "y": "Y"}

    has_measures = not _IMAGEJ_MEASURES.isdisjoint(table.header)
    if has_measures and _unclaimed(table, reading, ["Label"]):
        # Here a label is not a class. It is the image's title, a colon and the selection's name.
        titles = [text.partition(":")[0] for text in table.named("Label").cells()]
        if "image" in stated or not all(titles):
            table = table.without([table.header.index("Label")])
        else:
            table = table.with_column("Label", titles)
            roles["image"] = "Label"

    for name in _unclaimed(table, reading, ["Type", "Counter"]):
        if _varies(table, name):
            roles["label"] = name

    has_z = "z" in stated or bool(columns_called(table.header, "z"))
    if not has_z and _unclaimed(table, reading, ["Slice"]) and _varies(table, "Slice"):
        roles["z"] = "Slice"
        warn(
            f"{table.name}: took 'Slice' as z. If slices are separate pictures, add --columns "
            "frame=Slice; to pool them, --ignore Slice."
        )
    return table, _with_default_roles(reading, roles)


def _varies(table: Table, name: str) -> bool:
    return len(table.named(name).texts) > 1


def _unclaimed(table: Table, reading: Reading, names: list[str]) -> list[str]:
    """Return the named columns that the table has, except those in --columns or --ignore."""
    stated = reading.flags.columns or {}
    claimed: set[str] = set()
    for name in [*stated.values(), *(reading.flags.ignore or ())]:
        claimed.update(table.header[number] for number in columns_called(table.header, name))
    return [name for name in names if name in table.header and name not in claimed]


def _with_default_roles(reading: Reading, roles: dict[str, str]) -> Reading:
    """Return a reading whose --columns has these roles too, unless the user has stated them."""
    return with_flags(reading, columns={**roles, **(reading.flags.columns or {})})
