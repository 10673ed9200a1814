"""The command `fusion compare`."""

from typing import Annotated, Any

import typer

import fusion
from fusion.cli import arguments
from fusion.cli.terminal import cell, say, show_table, showing_progress
from fusion.comparing import method_rows
from fusion.files.sidecar import plain, to_json
from fusion.formats import help_panels

#: A figure for each pair of methods, or of raters.
PairFigures = dict[tuple[str, str], float | None]

_METHODS = typer.Option(
    "-m",
    "--method",
    metavar="METHOD",
    help="Run only this method. Repeat it for several. By default, all that fit the input are run.",
    rich_help_panel=help_panels.METHOD,
)


def compare(
    inputs: arguments.Inputs,
    truth: arguments.Truth = None,
    methods: Annotated[list[str] | None, _METHODS] = None,
    evaluators: arguments.Evaluators = None,
    settings: arguments.Settings = None,
    seed: arguments.Seed = 0,
    quiet: arguments.Quiet = False,
    as_json: arguments.AsJson = False,
    **declared: Any,
) -> None:
    """Run every method that fits the input, and print scores and times.

    \b
    Examples:
      fusion compare rater*.nii.gz --truth truth.nii.gz
      fusion compare ratings.csv -m vote -m auto
      fusion compare clicks.csv --truth truth.csv -p radius=10
    """
    with showing_progress(quiet):
        comparison = fusion.compare(
            inputs,
            truth,
            methods or (),
            evaluators=evaluators or (),
            options=arguments.parse_settings(settings),
            seed=seed,
            flags=declared,
        )
    if as_json:
        _print_json(comparison)
    else:
        _show_methods(comparison)
        _show_agreement(comparison)


def _print_json(comparison: fusion.Comparison) -> None:
    methods = {}
    for row in method_rows(comparison):
        name = row.pop("method")
        methods[name] = row
    record = {
        "methods": methods,
        "skipped": comparison.skipped,
        "method_agreement": _as_matrix(comparison.method_agreement),
        "rater_agreement": _as_matrix(comparison.rater_agreement),
        "alpha": comparison.alpha,
        "alpha_level": comparison.alpha_level,
    }
    print(to_json(plain(record)))


def _show_methods(comparison: fusion.Comparison) -> None:
    """Print each method's scores and time, and why any method was skipped."""
    rows = method_rows(comparison)
    header = list(rows[0])
    show_table(header, [[row.get(column) for column in header] for row in rows])
    if "left_out" in header:
        say("left_out: how well the other raters' result matches each rater, from 0 to 1.")
    elif not any(trial.scores for trial in comparison.methods.values()):
        say("To see which is best, add --truth.")
    for name, reason in comparison.skipped.items():
        say(f"Skipped {name}: {reason}")


def _show_agreement(comparison: fusion.Comparison) -> None:
    """Print how well the methods agree with each other, and how well the raters do."""
    _show_matrix("agreement", comparison.method_agreement)
    _show_matrix("raters' Dice", comparison.rater_agreement)
    if comparison.alpha is not None:
        say()
        alpha = f"{cell(comparison.alpha)} ({comparison.alpha_level} level)"
        say(f"Krippendorff's alpha among the raters: {alpha}")


def _show_matrix(title: str, figures: PairFigures) -> None:
    """Print the pairs' figures as a square table, with 1 on its diagonal, if there are any."""
    if all(figure is None for figure in figures.values()):
        return
    matrix = _as_matrix(figures)
    rows = []
    for name, figures_of_row in matrix.items():
        rows.append([name, *(figures_of_row.get(other, 1.0) for other in matrix)])
    say()
    show_table([title, *matrix], rows)


def _as_matrix(figures: PairFigures) -> dict[str, dict[str, float | None]]:
    """Arrange the pairs' figures as a symmetric matrix with no diagonal: `matrix[one][other]`."""
    matrix: dict[str, dict[str, float | None]] = {}
    for (one, other), figure in figures.items():
        matrix.setdefault(one, {})[other] = figure
        matrix.setdefault(other, {})[one] = figure
    return matrix
