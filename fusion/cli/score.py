"""The command `fusion score`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import fusion
from fusion.cli import arguments
from fusion.cli.terminal import cell, say, show_table, showing_progress, write_csv
from fusion.core.text import printable
from fusion.files.sidecar import plain, to_json
from fusion.formats.tables.writing import table_text

#: Each evaluator's score, by the evaluator's name.
Scores = dict[str, fusion.Score]

_RESULT = typer.Argument(metavar="RESULT", help="The file to score, or a study's folder.")


def score(
    result: Annotated[str, _RESULT],
    truth: arguments.Truth = None,
    evaluators: arguments.Evaluators = None,
    settings: arguments.Settings = None,
    as_json: arguments.AsJson = False,
    **declared: Any,
) -> None:
    """Measure a result against the truth.

    \b
    Examples:
      fusion score consensus.nii.gz --truth truth.nii.gz
      fusion score out.nii.gz --truth truth.nii.gz -e surface-dice -p tolerance=2
      fusion score found.csv --truth truth.csv -p radius=4
      fusion score fused --truth truths.csv > scores.csv
    """
    with showing_progress():
        scores = fusion.score_all(
            result,
            truth,
            evaluators or (),
            options=arguments.parse_settings(settings),
            flags=declared,
        )
    if as_json:
        _print_json(scores)
    elif _is_study(result, scores):
        _print_study_csv(scores)
    elif any(score.breakdown.get("per_label") for score in scores.values()):
        _show_label_table(scores)
    else:
        _show_lines(scores)


def _is_study(result: str, scores: Scores) -> bool:
    """Tell whether the result is a folder, and every evaluator has scored it image by image."""
    return all("images" in score.breakdown for score in scores.values()) and Path(result).is_dir()


def _print_json(scores: Scores) -> None:
    record = {name: {"value": score.value, **score.breakdown} for name, score in scores.items()}
    print(to_json(plain(record)))


def _print_study_csv(scores: Scores) -> None:
    """Print CSV, with a row for each evaluator, image and label."""
    columns: dict[str, list[Any]] = {"image": [], "evaluator": [], "label": [], "value": []}
    for evaluator, score in scores.items():
        for image, figures in score.breakdown["images"].items():
            values = {**figures.get("per_label", {}), "overall": figures["value"]}
            for label, value in values.items():
                columns["image"].append(printable(image))
                columns["evaluator"].append(evaluator)
                columns["label"].append(label)
                columns["value"].append(value)
    lines = table_text(columns).splitlines()
    write_csv("".join(printable(line) + "\n" for line in lines))


def _show_label_table(scores: Scores) -> None:
    """Print a table with a row for each label, and a column for each evaluator."""
    columns = [score.breakdown.get("per_label", {}) for score in scores.values()]
    # The labels are in the order of the evaluator that has the most of them.
    longest_first = sorted(columns, key=len, reverse=True)
    labels = dict.fromkeys(label for column in longest_first for label in column)
    label_names: dict[Any, str] = {}
    for score in scores.values():
        label_names.update(score.breakdown.get("names", {}))

    rows: list[list[Any]] = []
    for label in labels:
        title = f"{label} {label_names.get(label, '')}".strip()
        rows.append([title, *(column.get(label) for column in columns)])
    rows.append(["overall", *(score.value for score in scores.values())])
    show_table(["label", *scores], rows)


def _show_lines(scores: Scores) -> None:
    """Print a line for each evaluator, with the single figures of its breakdown in brackets."""
    for evaluator, score in scores.items():
        line = f"{evaluator}: {cell(score.value)}"
        figures = [
            f"{name} {cell(figure)}"
            for name, figure in score.breakdown.items()
            if not isinstance(figure, dict | list)
        ]
        if figures:
            line += f" ({', '.join(figures)})"
        say(line)
