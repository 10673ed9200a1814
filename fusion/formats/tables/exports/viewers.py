"""The tables of points that napari and ImageJ save. Each is one rater's."""

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.files.reading import Reading, with_flags
from fusion.formats.tables.roles import columns_called, columns_like
from fusion.formats.tables.table import Table

_MEASURES = {"Area", "Mean", "Min", "Max", "StdDev", "Value"}


def is_napari(table: Table) -> bool:
    return {"axis-0", "axis-1"} <= set(table.header)


def read_napari(table: Table, reading: Reading) -> tuple[Table, Reading]:
    if "shape-type" in table.header:
        raise InputError(f"{table.name} is a napari shapes layer. Save a points or a labels layer.")
    # As in an array, the last axis is x.
    axes = _unclaimed(table, reading, [f"axis-{n}" for n in range(9, -1, -1)])
    if axes[4:]:
        raise InputError(f"{table.name} has {len(axes)} axes. Leave some out with --ignore.")
    free = [role for role in ("x", "y", "z", "frame") if role not in (reading.flags.columns or {})]
    return table, _with_roles(reading, dict(zip(free, axes, strict=False)))


def is_imagej(table: Table) -> bool:
    """Its columns' names are common ones, so a table that names its raters is someone's own."""
    header = set(table.header)
    if columns_like(table.header, "rater") and "rater" not in table.origins:
        return False
    return {"X", "Y"} <= header and not header.isdisjoint({*_MEASURES, "Slice", "Counter"})


def read_imagej(table: Table, reading: Reading) -> tuple[Table, Reading]:
    stated, roles = reading.flags.columns or {}, {}
    # Here a label is the image's title, with the selection's name after a colon.
    if not _MEASURES.isdisjoint(table.header) and _unclaimed(table, reading, ["Label"]):
        titles = [text.partition(":")[0] for text in table.named("Label").cells()]
        if "image" in stated or not all(titles):
            table = table.without([table.header.index("Label")])
        else:
            table, roles["image"] = table.with_column("Label", titles), "Label"
    for name in _unclaimed(table, reading, ["Type", "Counter"]):
        if len(table.named(name).texts) > 1:
            roles["label"] = name
    is_flat = "z" not in stated and not columns_called(table.header, "z")
    if is_flat and _unclaimed(table, reading, ["Slice"]) and len(table.named("Slice").texts) > 1:
        roles["z"] = "Slice"
        warn(
            f"{table.name}: took 'Slice' as z. If slices are separate pictures, add --columns "
            "frame=Slice; to pool them, --ignore Slice."
        )
    return table, _with_roles(reading, {"x": "X", "y": "Y", **roles})


def _unclaimed(table: Table, reading: Reading, names: list[str]) -> list[str]:
    """Those that the table has, and that the user has neither given a role nor left out."""
    claims = [*(reading.flags.columns or {}).values(), *(reading.flags.ignore or ())]
    taken = {table.header[i] for name in claims for i in columns_called(table.header, name)}
    return [name for name in names if name in table.header and name not in taken]


def _with_roles(reading: Reading, roles: dict[str, str]) -> Reading:
    return with_flags(reading, columns={**roles, **(reading.flags.columns or {})})
