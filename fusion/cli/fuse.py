"""`fusion fuse`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import fusion
from fusion.cli import arguments as arg
from fusion.cli.terminal import say, show_table, showing_progress
from fusion.core.text import counted

_MOST_ROWS = 20


def _output(help: str) -> Any:
    return arg.flag(metavar="PATH", help=help, panel="Further outputs")


def fuse(
    inputs: arg.Inputs,
    output: Annotated[
        Path,
        typer.Option("-o", "--output", metavar="OUT", help="The result; a .json goes beside it."),
    ],
    method: Annotated[
        str, typer.Option("-m", "--method", metavar="METHOD", help="One of `fusion methods`.")
    ] = "auto",
    settings: arg.Settings = None,
    report: Annotated[Path | None, _output("One HTML page of findings and pictures.")] = None,
    background: Annotated[
        Path | None, _output("A scan or photograph for the report; or a folder or table of them.")
    ] = None,
    jobs: Annotated[
        int,
        typer.Option("--jobs", "-j", min=1, metavar="N", help="Share images among N processes."),
    ] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Share images over a Dask cluster.")
    ] = None,
    seed: arg.Seed = 0,
    quiet: arg.Quiet = False,
    as_json: arg.AsJson = False,
    **declared: Any,
) -> None:
    """Fuse raters' labels into one answer, and rate the raters.

    \b
    Examples:
      fusion fuse ann.nii.gz bo.nii.gz cy.nii.gz -o consensus.nii.gz --report report.html
      fusion fuse rater*.nrrd -m staple -p region=disputed -o consensus.nrrd
      fusion fuse rater*.nii.gz -m vote --confidence sure.nii.gz -o vote.nii.gz
      fusion fuse a*_labels.nii --scans 'a*_scan.nii' --target target.nii -o labels.nii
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
    extras = {flag.name: declared.pop(flag.name) for flag in arg.output_flags()}
    with showing_progress(quiet):
        result = fusion.fuse(
            inputs,
            method,
            options=arg.parse_settings(settings),
            seed=seed,
            output=output,
            extra_outputs=extras,
            report=report,
            background=background,
            jobs=jobs,
            scheduler=scheduler,
            flags=declared,
        )
    if as_json:
        print(result._sidecar_text())
    elif not quiet:
        _show(result, output)
    if result._failures():
        raise typer.Exit(3)


def _show(result: fusion.Result, output: Path) -> None:
    facts = [result.method]
    if result.iterations:
        facts.append(counted(result.iterations, "iteration"))
    say(f"Wrote {output} ({', '.join(facts + result._headline())}).")
    for remark in (*result._how_read(), *result._remarks()):
        say(remark)
    for header, rows, caption in (result._shown_parts(), result._shown_raters()):
        if rows:
            say()
            show_table(header, rows[:_MOST_ROWS])
        if len(rows) > _MOST_ROWS:
            say(f"... and {len(rows) - _MOST_ROWS:,} more in the sidecar.")
        if caption:
            say(caption)
