"""The report's sections for a study of any kind."""

from dataclasses import replace
from typing import Any

from fusion.core.text import counted, listed
from fusion.files.reading import Reading
from fusion.formats.images.image_sources import by_image
from fusion.kinds.reporting import kind_sections
from fusion.kinds.studies.result import BaseStudyResult
from fusion.report.page import Listing, Picture, Section

MOST_CASES_LISTED = 20
MOST_CASES_DRAWN = 3


def study_sections(result: BaseStudyResult, background: Any) -> list[Section]:
    """List the failures and the cases, and show the kind's own pictures of the first few cases."""
    backgrounds = by_image(background, result.images, Reading())
    listing = _case_listing(result)
    where = Section("Where to look", [listing])
    for case, *_ in listing.rows[:MOST_CASES_DRAWN]:
        for section in kind_sections(result[case], backgrounds.get(case)):
            for part in section.parts:
                if isinstance(part, Picture) and not part.is_small:
                    where.parts.append(replace(part, caption=f"{case}. {part.caption}"))
    return [failures_section(result), where]


def failures_section(result: BaseStudyResult) -> Section:
    """List the cases that failed. If none did, the section is empty and is not shown."""
    section = Section("Images that failed")
    failed = result.failed
    if failed:
        section.findings.append(f"{counted(len(failed), 'image')} failed: {listed(failed)}.")
        rows = [[case, reason] for case, reason in failed.items()][:MOST_CASES_LISTED]
        section.parts.append(Listing("summary.csv lists them all.", ["image", "reason"], rows))
    return section


def _case_listing(result: BaseStudyResult) -> Listing:
    """List the cases: the most disputed first if the kind gives raters a Dice, or else by name."""
    runner = result.internal
    rows: list[list[Any]] = []
    for case, outcome in runner.outcomes.items():
        dice = [figures.get("dice") for figures in outcome.figures["raters"].values()]
        lowest = min((value for value in dice if isinstance(value, int | float)), default=None)
        rows.append([case, runner.plan.cases[case].rater_count, lowest])

    total = counted(len(rows), "image")
    if all(lowest is None for _, _, lowest in rows):
        is_cut = len(rows) > MOST_CASES_LISTED
        without_dice = [row[:2] for row in rows[:MOST_CASES_LISTED]]
        caption = f"The first {len(without_dice)} of {total}." if is_cut else f"{total}."
        return Listing(caption, ["image", "raters"], without_dice)
    rows.sort(key=lambda row: (row[2] is None, row[2]))
    header = ["image", "raters", "lowest Dice of a rater"]
    return Listing(f"The most disputed of {total}.", header, rows[:MOST_CASES_LISTED])
