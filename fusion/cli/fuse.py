"""`fusion fuse`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import fusion
from fusion.cli import arguments as arg
from fusion.cli.terminal import say, show_table, showing_progress
from fusion.io.sidecar import to_json
from fusion.text import counted

_MOST_ROWS = 20
_EXTRA_OUTPUTS = ("confidence", "probabilities", "raters", "candidates", "assignments", "counts")


def _output(help: str) -> Any:
    return arg.flag(metavar="PATH", help=help, panel="Further outputs")


@arg.with_input_flags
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
    confidence: Annotated[
        Path | None, _output("An image of the chosen label's probability.")
    ] = None,
    probabilities: Annotated[Path | None, _output("Every label's probability.")] = None,
    raters: Annotated[Path | None, _output("A table of the raters' figures.")] = None,
    candidates: Annotated[
        Path | None, _output("Rejected candidates, or silent clusters, too.")
    ] = None,
    assignments: Annotated[Path | None, _output("For clicks: each click's candidate.")] = None,
    counts: Annotated[Path | None, _output("For clicks: the detections in each image.")] = None,
    report: Annotated[Path | None, _output("One HTML page of findings and pictures.")] = None,
    background: Annotated[
        Path | None, _output("A scan or photograph for the report; or a folder or table of them.")
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Add clicks to those of earlier runs, kept here."),
    ] = None,
    patience: Annotated[
        int | None,
        typer.Option(metavar="N", help="An image settles when N more raters change nothing; 5."),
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
    **flags: Any,
) -> None:
    """Fuse raters' labels into one answer, and rate the raters.

    \b
    Examples:
      fusion fuse ann.nii.gz bo.nii.gz cy.nii.gz -o consensus.nii.gz --report report.html
      fusion fuse rater*.nrrd -m staple -p region=disputed -o consensus.nrrd
      fusion fuse rater*.nii.gz -m vote --confidence sure.nii.gz -o vote.nii.gz
      fusion fuse study.csv --unlabelled 255 --known known.csv -o fused
      fusion fuse derivatives/ann derivatives/bo --jobs 4 -o derivatives/fusion
      fusion fuse ratings.csv --raters raters.csv -o labels.csv
      fusion fuse clicks.csv --images sizes.csv --counts counts.csv -o found.csv
      fusion fuse features.csv -m wd-em --ignore label -o clusters.csv
    """
    given = dict(locals())
    with showing_progress(quiet):
        result = fusion.fuse(
            inputs,
            method,
            options=arg.parse_settings(settings),
            seed=seed,
            output=output,
            extra_outputs={name: given[name] for name in _EXTRA_OUTPUTS},
            report=report,
            background=background,
            jobs=jobs,
            scheduler=scheduler,
            state=state,
            patience=patience,
            **flags,
        )
    if as_json:
        print(to_json(result.sidecar()))
    elif not quiet:
        _show(result, output)
    if isinstance(result, fusion.StudyResult) and result.failed:
        raise typer.Exit(3)


def _show(result: fusion.Result, output: Path) -> None:
    facts = [result.method]
    if result.iterations:
        facts.append(counted(result.iterations, "iteration"))
    say(f"Wrote {output} ({', '.join(facts + result._headline())}).")
    for remark in result._remarks():
        say(remark)
    if isinstance(result, fusion.StudyResult) and output.is_dir():
        _show_images(result, output)
    header, rows, caption = result._shown_raters()
    if rows:
        say()
        show_table(header, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        say(f"... and {len(rows) - _MOST_ROWS:,} more in the sidecar.")
    if caption:
        say(caption)


def _show_images(result: fusion.StudyResult, output: Path) -> None:
    header = ["image", "status", "raters", "disputed", "ties", "differ_from_vote"]
    columns = result._summary_columns(header)
    rows = sorted(zip(*columns.values(), strict=True), key=lambda row: row[1] == "done")
    say()
    show_table(header, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        say(f"... and {len(rows) - _MOST_ROWS:,} more in {output / 'summary.csv'}.")
