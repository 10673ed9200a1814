"""The report's sections for overlapping structures."""

from typing import Any

from fusion.files.reading import Reading
from fusion.kinds.images.report import SLICES_CAPTION, drawn_slices
from fusion.kinds.structures.result import StructuresResult
from fusion.report.page import Listing, Section
from fusion.report.presenter import presenter_of

_MOST_LISTED, _MOST_DRAWN = 60, 3


def structure_sections(
    result: StructuresResult, background: Any, reading: Reading
) -> list[Section]:
    header, rows, _ = presenter_of(result).parts_table()
    rows = sorted(rows, key=lambda row: (row[-1] is None, row[-1]))
    caption = "Raters against the consensus, least agreement first."
    overview = Section("Structures", [Listing(caption, header, rows[:_MOST_LISTED])])
    name, *_, dice = rows[0]
    if dice is not None:
        overview.findings.append(f"Agreement is lowest on {name}: raters' mean Dice is {dice:.2f}.")
    where = Section("Where to look")
    for name, *_ in rows[:_MOST_DRAWN]:
        where.parts += drawn_slices(result[name], background, reading, f"{name}. {SLICES_CAPTION}")
    return [overview, where]
