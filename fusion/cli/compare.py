"""`fusion compare`."""

from typing import Annotated, Any

import typer

import fusion
from fusion.cli import arguments as arg
from fusion.cli.terminal import cell, say, show_table, showing_progress
from fusion.comparing import method_rows
from fusion.files.sidecar import plain, to_json

Pairs = dict[tuple[str, str], float | None]


def compare(
    inputs: arg.Inputs,
    truth: arg.Truth = None,
    methods: Annotated[
        list[str] | None,
        typer.Option("-m", "--method", metavar="METHOD", help="Only these; repeatable."),
    ] = None,
    evaluators: arg.Evaluators = None,
    settings: arg.Settings = None,
    seed: arg.Seed = 0,
    quiet: arg.Quiet = False,
    as_json: arg.AsJson = False,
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
        found = fusion.compare(
            inputs,
            truth,
            methods or (),
            evaluators=evaluators or (),
            options=arg.parse_settings(settings),
            seed=seed,
            flags=declared,
        )
    rows = method_rows(found)
    if as_json:
        record = {
            "methods": {row.pop("method"): row for row in rows},
            "skipped": found.skipped,
            "method_agreement": _square(found.method_agreement),
            "rater_agreement": _square(found.rater_agreement),
            "alpha": found.alpha,
        }
        print(to_json(plain(record)))
        return
    show_table(list(rows[0]), [[row.get(name) for name in rows[0]] for row in rows])
    if "left_out" in rows[0]:
        say("left_out: how well the other raters' result matches each rater, from 0 to 1.")
    elif not any(trial.scores for trial in found.methods.values()):
        say("To see which is best, add --truth.")
    for name, reason in found.skipped.items():
        say(f"Skipped {name}: {reason}")
    _show_pairs("agreement", found.method_agreement)
    _show_pairs("raters' Dice", found.rater_agreement)
    if found.alpha is not None:
        say()
        say(f"Krippendorff's alpha among the raters: {cell(found.alpha)}")


def _square(pairs: Pairs) -> dict[str, dict[str, float | None]]:
    square: dict[str, dict[str, float | None]] = {}
    for (one, other), value in pairs.items():
        square.setdefault(one, {})[other] = square.setdefault(other, {})[one] = value
    return square


def _show_pairs(title: str, pairs: Pairs) -> None:
    if any(value is not None for value in pairs.values()):
        square = _square(pairs)
        say()
        rows = [[name, *(row.get(other, 1.0) for other in square)] for name, row in square.items()]
        show_table([title, *square], rows)
