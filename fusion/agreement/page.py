"""Put the report on agreement together."""

from fusion.agreement import presenting
from fusion.agreement.assessment import Assessment
from fusion.agreement.plots import pair_matrix
from fusion.core.text import counted
from fusion.report.page import Listing, Section, to_html
from fusion.report.presenter import ShownTable
from fusion.version import __version__

_MOST_ROWS = 200
_MOST_WARNINGS = 20


def agreement_page(assessment: Assessment, notes: list[str], warnings: list[str]) -> str:
    """Return the HTML of the report."""
    leading = [f"{line}. {meaning}" for line, meaning in presenting.leading_figures(assessment)]
    overall = _table_section("Overall", presenting.overall_table(assessment, with_leading=True))
    overall.findings = [*leading, *notes]
    overall.parts.append(f"Brackets hold 95% intervals. Measured with Fusion {__version__}.")
    sections = [
        overall,
        _pairs_section(assessment),
        _labels_section(assessment),
        *assessment.more_sections(),
        _table_section("Most disagreement", assessment.disagreements),
    ]
    shown_warnings = warnings[:_MOST_WARNINGS]
    if len(warnings) > _MOST_WARNINGS:
        shown_warnings.append(
            f"There were {counted(len(warnings) - _MOST_WARNINGS, 'more warning')}."
        )
    title = f"Agreement: {assessment.subject}" if assessment.subject else "Agreement"
    return to_html(title, shown_warnings, sections)


def _table_section(title: str, table: ShownTable) -> Section:
    """Make a section of a table. If that has no rows, the section is empty and is not shown."""
    if not table.rows:
        return Section(title)
    caption = table.caption
    if len(table.rows) > _MOST_ROWS:
        caption += f" These are the first {_MOST_ROWS} of {len(table.rows):,}. -o saves them all."
    return Section(title, [Listing(caption.strip(), table.header, table.rows[:_MOST_ROWS])])


def _labels_section(assessment: Assessment) -> Section:
    section = Section("Each class or structure")
    for table in presenting.narrowed(presenting.labels_table(assessment)):
        section.parts += _table_section(section.title, table).parts
    return section


def _pairs_section(assessment: Assessment) -> Section:
    """Draw a matrix of the pairs' main statistic, and list all their figures."""
    section = _table_section("Pairs of raters", presenting.pairs_table(assessment))
    defined = [f for f in presenting.pair_figures(assessment) if f.value is not None]
    if not defined:
        return section
    statistic = assessment.pair_statistic or defined[0].statistic
    drawn = [figure for figure in defined if figure.statistic == statistic]
    if drawn:
        caption = f"{statistic}, for each pair. {assessment.meanings.get(statistic, '')}"
        if statistic == "bias":
            caption += " The row is rater, and the column is other."
        section.parts.insert(0, pair_matrix(drawn, caption))
    return section
