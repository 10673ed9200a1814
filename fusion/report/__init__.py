"""One self-contained page about a result."""

from pathlib import Path
from typing import Any

from fusion.errors import OptionError, OutputError
from fusion.io.outputs import Outputs
from fusion.io.reading import Flags, Reading
from fusion.report.page import Listing, Section, to_html
from fusion.results.base import Result
from fusion.results.clusters import ClusterResult
from fusion.results.detections import DetectionResult
from fusion.results.images import ImageResult
from fusion.results.speakers import SpeakerResult
from fusion.results.study import StudyResult
from fusion.results.tables import TableResult

_MOST_WARNINGS = 20


def check_report_path(path: Path, inputs: list[Path], new_folders: list[Path]) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise OutputError(f"{path} would hold the report, so it must end in .html.")
    Outputs(inputs).check([path], new_folders)


def render(result: Result, background: Any) -> str:
    # These import matplotlib.
    from fusion.report.raters import rater_section
    from fusion.report.record import methods_section, run_section

    # A scan is only looked at, so it may be on any grid.
    own = _own_sections(result, background, Reading(Flags(resample=True)))
    warnings = result.warnings[:_MOST_WARNINGS]
    if more := len(result.warnings) - len(warnings):
        warnings.append(f"The sidecar has {more:,} more.")
    sections = [*own, rater_section(result), run_section(result), methods_section(result)]
    return to_html(
        f"Fusion report: {', '.join([result.method, *result._headline()])}", warnings, sections
    )


def write_page(page: str, path: Path, inputs: list[Path]) -> None:
    with Outputs(inputs) as outputs:
        outputs.stage(path).write_text(page, encoding="utf-8")


def _own_sections(result: Result, background: Any, reading: Reading) -> list[Section]:
    from fusion.report import clicks, clusters, images, tables

    if isinstance(result, ImageResult):
        return images.image_sections(result, background, reading)
    if isinstance(result, StudyResult):
        return images.study_sections(result, background, reading)
    if isinstance(result, DetectionResult):
        return clicks.click_sections(result, background, reading)
    if background is not None:
        raise OptionError("--background is for label images and clicks.")
    if isinstance(result, TableResult):
        return tables.table_sections(result)
    if isinstance(result, ClusterResult):
        return clusters.cluster_sections(result)
    if isinstance(result, SpeakerResult):
        return clusters.speaker_sections(result)
    rows = [[name, str(value)] for name, value in result.summary().items()]
    return [Section("Summary", [Listing("", ["figure", "value"], rows[:100])] if rows else [])]
