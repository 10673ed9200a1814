"""The report's section on how a library's atlases match the target."""

from fusion.core.text import listed
from fusion.kinds.images.slices import labels_over_scans
from fusion.kinds.libraries.observation import Choice
from fusion.kinds.libraries.result import LibraryResult
from fusion.report.page import Listing, Picture, Section
from fusion.report.presenter import presenter_of


def library_section(result: LibraryResult) -> Section:
    """Draw the best and the worst of the fused atlases over the target, and list every atlas."""
    choice = result.choice
    records = choice.records
    used = sorted(choice.atlases.raters, key=lambda rater: -records[rater].latest_similarity)
    best, worst = used[0], used[-1]

    section = Section("Choice of atlases" if choice.engine is None else "Registration")
    section.findings.append(
        f"The fused atlases' similarity to the target is {records[worst].latest_similarity:.2f} "
        f"to {records[best].latest_similarity:.2f}."
    )
    section.parts.append(_atlas_picture(choice, best, "best"))
    if worst != best:
        section.parts.append(_atlas_picture(choice, worst, "worst"))
    header, rows, caption = presenter_of(result).parts_table()
    section.parts.append(Listing(caption, header, rows))

    failed = [[rater, record.failure] for rater, record in records.items() if record.failure]
    if failed:
        section.findings.append(f"These failed to register: {listed(row[0] for row in failed)}.")
        section.parts.append(Listing("Atlases that failed.", ["atlas", "reason"], failed))
    return section


def _atlas_picture(choice: Choice, rater: str, rank: str) -> Picture:
    atlases = choice.atlases
    caption = (
        f"The {rank} registration that was fused: {rater}, with a similarity of "
        f"{choice.records[rater].latest_similarity:.2f}. Its outlines should follow the target's "
        "anatomy as they follow its own."
    )
    scans = {"target": atlases.target[..., 0], "atlas": atlases.scan(rater)[..., 0]}
    labels = atlases.rater_image(rater)
    return labels_over_scans(labels, atlases.unlabelled, scans, atlases.grid, caption)
