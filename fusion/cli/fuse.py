"""The command `fusion fuse`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import fusion
from fusion.cli import arguments
from fusion.cli.terminal import say, show_table, showing_progress
from fusion.core.text import counted
from fusion.formats import help_panels
from fusion.kinds.result import Result, sidecar_text
from fusion.report.presenter import ShownTable, presenter_of

#: The exit status when some of a study's cases failed, and the rest were written.
PARTLY_FAILED = 3

_MOST_ROWS = 20

_OUTPUT = typer.Option(
    "-o",
    "--output",
    metavar="OUT",
    help="The result's file, or a study's folder. A .json record of the run goes with it.",
    rich_help_panel=help_panels.OUTPUTS,
)
_METHOD = typer.Option(
    "-m",
    "--method",
    metavar="METHOD",
    help="A method from `fusion methods`.",
    rich_help_panel=help_panels.METHOD,
)
REPORT = typer.Option(
    metavar="PATH",
    help="One HTML page of findings and pictures.",
    rich_help_panel=help_panels.OUTPUTS,
    show_default=False,
)
_BACKGROUND = typer.Option(
    metavar="PATH",
    help="A scan or photograph for the report to draw on, or a folder or table of them.",
    rich_help_panel=help_panels.OUTPUTS,
    show_default=False,
)
JOBS = typer.Option(
    "--jobs",
    "-j",
    min=1,
    metavar="N",
    help="Share the images among N processes.",
    rich_help_panel=help_panels.STUDIES,
)
SCHEDULER = typer.Option(
    metavar="ADDRESS",
    help="Share the images among the workers of a Dask cluster.",
    rich_help_panel=help_panels.STUDIES,
)


def fuse(
    inputs: arguments.Inputs,
    output: Annotated[Path, _OUTPUT],
    method: Annotated[str, _METHOD] = "auto",
    settings: arguments.Settings = None,
    report: Annotated[Path | None, REPORT] = None,
    background: Annotated[Path | None, _BACKGROUND] = None,
    jobs: Annotated[int, JOBS] = 1,
    scheduler: Annotated[str | None, SCHEDULER] = None,
    seed: arguments.Seed = 0,
    quiet: arguments.Quiet = False,
    as_json: arguments.AsJson = False,
    **declared: Any,
) -> None:
    """Fuse raters' labels into one answer, and rate the raters.

    \b
    Examples:
      fusion fuse ann.nii.gz bo.nii.gz cy.nii.gz -o consensus.nii.gz --report report.html
      fusion fuse rater*.nrrd -m staple -p region=disputed -o consensus.nrrd
      fusion fuse rater*.nii.gz -m vote --confidence sure.nii.gz -o vote.nii.gz
      fusion fuse a*_labels.nii --scans 'a*_scan.nii' --target target.nii -o labels.nii
      fusion fuse a*_labels.nii --scans 'a*_scan.nii' --target target.nii --register -o labels.nii
      fusion fuse model1 model2 model3 --soft -o fused
      fusion fuse ann.dcm bo.dcm --reference ct -o consensus.dcm
      fusion fuse study.csv --unlabelled 255 --known known.csv -o fused
      fusion fuse derivatives/ann derivatives/bo --jobs 4 -o derivatives/fusion
      fusion fuse ratings.csv --raters raters.csv -o labels.csv
      fusion fuse ann.csv bo.csv cy.csv --answers ordinal -o grades.csv
      fusion fuse ann.fcsv bo.fcsv cy.fcsv --landmarks -o consensus.fcsv
      fusion fuse clicks.csv --images sizes.csv --counts counts.csv -o found.csv
      fusion fuse features.csv -m wd-em --ignore label -o clusters.csv
    """
    # The kinds declare both extra outputs and flags, which the API takes separately.
    extra_outputs = {flag.name: declared.pop(flag.name) for flag in arguments.output_flags()}
    with showing_progress(quiet):
        result = fusion.fuse(
            inputs,
            method,
            options=arguments.parse_settings(settings),
            seed=seed,
            output=output,
            extra_outputs=extra_outputs,
            report=report,
            background=background,
            jobs=jobs,
            scheduler=scheduler,
            flags=declared,
        )
    if as_json:
        print(sidecar_text(result))
    elif not quiet:
        _describe(result, output)
    if presenter_of(result).failures():
        raise typer.Exit(PARTLY_FAILED)


def _describe(result: Result, output: Path) -> None:
    """Print what was written, how it came about, and tables of its parts and its raters."""
    presenter = presenter_of(result)
    facts = [result.method]
    if result.iterations:
        facts.append(counted(result.iterations, "iteration"))
    facts += presenter.headline()
    say(f"Wrote {output} ({', '.join(facts)}).")
    for sentence in (*presenter.how_read(), *presenter.remarks()):
        say(sentence)
    _show_first_rows(presenter.parts_table())
    _show_first_rows(presenter.raters_table())


def _show_first_rows(table: ShownTable) -> None:
    if table.rows:
        say()
        show_table(table.header, table.rows[:_MOST_ROWS])
    if len(table.rows) > _MOST_ROWS:
        say(f"... and {len(table.rows) - _MOST_ROWS:,} more in the sidecar.")
    if table.caption:
        say(table.caption)
