"""One self-contained page about a result. Its kind supplies the first sections."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from fusion.core import registry
from fusion.core.errors import OptionError, OutputError, PluginError
from fusion.core.kind import Kind
from fusion.core.text import listed
from fusion.files.outputs import Outputs
from fusion.report.page import Listing, Picture, Section, to_html

if TYPE_CHECKING:
    from fusion.kinds.result import Result

_MOST_WARNINGS = 20


def check_report_path(path: Path, inputs: list[Path], new_folders: list[Path]) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise OutputError(f"{path} would hold the report, so it must end in .html.")
    Outputs(inputs).check([path], new_folders)


def check_background(kind: Kind, background: Any) -> None:
    if background is not None and not kind.takes_background:
        takers = listed(other.name for other in registry.kinds() if other.takes_background)
        raise OptionError(f"--background is for these kinds of input: {takers}.")


def render(result: Result, background: Any) -> str:
    # These import matplotlib.
    from fusion.report.raters import TITLE, rater_section
    from fusion.report.record import methods_section, run_section

    kind = registry.kind_of_result(result)
    check_background(kind, background)
    own = kind.report(result, background) or [_summary(result)]
    _check_sections(own, kind)
    if all(section.title != TITLE for section in own):
        own = [*own, rater_section(result)]
    warnings = result.warnings[:_MOST_WARNINGS]
    if more := len(result.warnings) - len(warnings):
        warnings.append(f"The sidecar has {more:,} more.")
    title = f"Fusion report: {', '.join([result.method, *result._headline()])}"
    return to_html(title, warnings, [*own, run_section(result), methods_section(result)])


def _check_sections(sections: Any, kind: Kind) -> None:
    if not (isinstance(sections, list | tuple) and all(isinstance(s, Section) for s in sections)):
        raise PluginError(f"The kind '{kind.name}' must report a list of Sections.")
    for part in (part for section in sections for part in section.parts):
        if not isinstance(part, str | Picture | Listing):
            raise PluginError(
                f"The kind '{kind.name}' put a {type(part).__name__} in its report. A part is "
                "text, a Listing, or Picture.of(figure, caption)."
            )


def _summary(result: Result) -> Section:
    rows = [[name, str(value)] for name, value in result.summary().items()]
    return Section("Summary", [Listing("", ["figure", "value"], rows[:100])] if rows else [])


def write_page(page: str, path: Path, inputs: list[Path]) -> None:
    with Outputs(inputs) as outputs:
        outputs.stage(path).write_text(page, encoding="utf-8")
