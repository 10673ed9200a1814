"""The command `fusion agree`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from fusion import agreeing
from fusion.agreement import presenting
from fusion.cli import arguments
from fusion.cli.fuse import JOBS, PARTLY_FAILED, REPORT, SCHEDULER
from fusion.cli.terminal import say, show_table, showing_progress
from fusion.files.sidecar import plain, to_json
from fusion.formats import help_panels
from fusion.report.presenter import ShownTable

_MOST_ROWS = 15
_MOST_DISAGREEMENTS = 5

_OUTPUT = typer.Option(
    "-o",
    "--output",
    metavar="TABLE",
    help="A CSV table of every figure, with its 95% interval.",
    rich_help_panel=help_panels.OUTPUTS,
    show_default=False,
)
_SETTINGS = typer.Option(
    "-p",
    "--param",
    metavar="KEY=VALUE",
    help="Set an option of a statistic: radius for clicks, or tolerance for surface Dice.",
    show_default=False,
)
_SEED = typer.Option(min=0, metavar="N", help="The seed of the bootstrap.")


def agree(
    inputs: arguments.Inputs,
    output: Annotated[Path | None, _OUTPUT] = None,
    report: Annotated[Path | None, REPORT] = None,
    settings: Annotated[list[str] | None, _SETTINGS] = None,
    jobs: Annotated[int, JOBS] = 1,
    scheduler: Annotated[str | None, SCHEDULER] = None,
    seed: Annotated[int, _SEED] = 0,
    quiet: arguments.Quiet = False,
    as_json: arguments.AsJson = False,
    **declared: Any,
) -> None:
    """Measure how well the raters agree with each other, with 95% intervals.

    \b
    Examples:
      fusion agree ratings.csv
      fusion agree grades.csv --answers ordinal -o agreement.csv --report agreement.html
      fusion agree sizes.csv --wide --answers numbers
      fusion agree counts.csv --tallies
      fusion agree rater*.nii.gz
      fusion agree study.csv -o agreement.csv
      fusion agree clicks.csv -p radius=10
    """
    with showing_progress(quiet):
        agreement = agreeing.agree(
            inputs,
            options=arguments.parse_settings(settings),
            seed=seed,
            output=output,
            report=report,
            jobs=jobs,
            scheduler=scheduler,
            flags=declared,
        )
    if as_json:
        _print_json(agreement)
    elif not quiet:
        _describe(agreement)
        written = [str(path) for path in (output, report) if path is not None]
        if written:
            say(f"Wrote {' and '.join(written)}.")
    if agreement.failed:
        raise typer.Exit(PARTLY_FAILED)


def _print_json(agreement: agreeing.Agreement) -> None:
    figures = [asdict(figure) for figure in agreement.figures]
    for figure in figures:
        del figure["weight"]
    record = {
        "figures": figures,
        "notes": agreement.notes,
        "warnings": agreement.warnings,
        "failed": agreement.failed,
    }
    print(to_json(plain(record)))


def _describe(agreement: agreeing.Agreement) -> None:
    """Print the leading figures, what to bear in mind, and then the tables."""
    assessment = agreement.internal.assessment
    subject = f" for {assessment.subject}" if assessment.subject else ""
    has_intervals = any(figure.low is not None for figure in agreement.figures)
    say(f"Agreement{subject}{', with 95% intervals' if has_intervals else ''}:")
    for line, meaning in presenting.leading_figures(assessment):
        say(f"  {line}")
        say(f"    {meaning}")
    if agreement.notes:
        say()
    for note in agreement.notes:
        say(note)

    _show(presenting.overall_table(assessment, with_leading=False))
    for table in presenting.narrowed(presenting.labels_table(assessment)):
        _show(table)
    _show(presenting.pairs_table(assessment))
    worst = assessment.disagreements
    _show(worst._replace(rows=worst.rows[:_MOST_DISAGREEMENTS]))
    say()
    for sentence in agreement.internal.how_read:
        say(sentence)


def _show(table: ShownTable) -> None:
    if not table.rows:
        return
    say()
    if table.caption:
        say(table.caption)
    show_table(table.header, table.rows[:_MOST_ROWS])
    if len(table.rows) > _MOST_ROWS:
        say(f"... and {len(table.rows) - _MOST_ROWS:,} more, which -o saves.")
