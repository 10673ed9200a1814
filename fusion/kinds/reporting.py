"""Put a result's report together, from its kind's sections and those that every report has."""

from pathlib import Path
from typing import Any

from fusion.core import registry
from fusion.core.errors import OptionError, OutputError, PluginError
from fusion.core.result import ResultBase
from fusion.core.text import listed
from fusion.files.outputs import Outputs
from fusion.kinds.kind import Kind, kind_of_result
from fusion.report.page import Listing, Picture, Section, to_html
from fusion.report.presenter import presenter_of

_MOST_WARNINGS = 20
_MOST_SUMMARY_ROWS = 100


def check_report_path(path: Path, inputs: list[Path], new_folders: list[Path]) -> None:
    """Raise unless a report could be written there. `new_folders` need not exist yet."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise OutputError(f"{path} would hold the report, so it must end in .html.")
    Outputs(inputs).check([path], new_folders)


def check_background(kind: Kind, background: Any) -> None:
    """Refuse a --background for a kind that cannot draw on one."""
    if background is not None and not kind.takes_background:
        takers = listed(other.name for other in registry.kinds() if other.takes_background)
        raise OptionError(f"--background is for these kinds of input: {takers}.")


def render_report(result: ResultBase, background: Any) -> str:
    """Return the HTML of a result's report."""
    from fusion.report import raters
    from fusion.report.record import methods_section, run_section

    sections = kind_sections(result, background)
    if all(section.title != raters.TITLE for section in sections):
        sections.append(raters.rater_section(result))
    sections += [run_section(result), methods_section(result)]

    warnings = result.warnings[:_MOST_WARNINGS]
    left_out = len(result.warnings) - len(warnings)
    if left_out:
        warnings.append(f"The sidecar has {left_out:,} more.")
    facts = [result.method, *presenter_of(result).headline()]
    return to_html(f"Fusion report: {', '.join(facts)}", warnings, sections)


def kind_sections(result: ResultBase, background: Any) -> list[Section]:
    """Return the sections that a result's kind reports, or else a table of its summary."""
    kind = kind_of_result(result)
    check_background(kind, background)
    sections = kind.report(result, background) or [_summary_section(result)]
    _check_sections(sections, kind)
    return list(sections)


def write_report(page: str, path: Path, inputs: list[Path]) -> None:
    with Outputs(inputs) as outputs:
        outputs.stage(path).write_text(page, encoding="utf-8")


def _check_sections(sections: Any, kind: Kind) -> None:
    """Check that a kind reported only what the page can show."""
    is_list = isinstance(sections, list | tuple)
    if not is_list or not all(isinstance(section, Section) for section in sections):
        raise PluginError(f"The kind '{kind.name}' must report a list of Sections.")
    for section in sections:
        for part in section.parts:
            if not isinstance(part, str | Picture | Listing):
                raise PluginError(
                    f"The kind '{kind.name}' put a {type(part).__name__} in its report. A part is "
                    "text, a Listing, or Picture.of(figure, caption)."
                )


def _summary_section(result: ResultBase) -> Section:
    rows = [[name, str(value)] for name, value in result.summary().items()]
    if not rows:
        return Section("Summary")
    return Section("Summary", [Listing("", ["figure", "value"], rows[:_MOST_SUMMARY_ROWS])])
