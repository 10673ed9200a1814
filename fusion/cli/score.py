"""`fusion score`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import fusion
from fusion.cli import arguments as arg
from fusion.cli.terminal import cell, say, show_table, showing_progress, write_csv
from fusion.core.text import printable
from fusion.files.sidecar import plain, to_json
from fusion.formats.tables.writing import table_text


def score(
    result: Annotated[str, typer.Argument(metavar="RESULT", help="What to score.")],
    truth: arg.Truth = None,
    evaluators: arg.Evaluators = None,
    settings: arg.Settings = None,
    as_json: arg.AsJson = False,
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
            options=arg.parse_settings(settings),
            flags=declared,
        )
    if as_json:
        print(
            to_json(plain({name: {"value": s.value, **s.breakdown} for name, s in scores.items()}))
        )
        return
    if all("images" in found.breakdown for found in scores.values()) and Path(result).is_dir():
        _show_tidy(scores)
        return
    parts = [found.breakdown.get("per_label", {}) for found in scores.values()]
    labels = dict.fromkeys(label for part in sorted(parts, key=len, reverse=True) for label in part)
    names = {k: v for found in scores.values() for k, v in found.breakdown.get("names", {}).items()}
    rows = [
        [f"{label} {names.get(label, '')}".strip(), *(part.get(label) for part in parts)]
        for label in labels
    ]
    overall = ["overall", *(found.value for found in scores.values())]
    if labels:
        show_table(["label", *scores], [*rows, overall])
        return
    for name, found in scores.items():
        figures = [
            f"{k} {cell(v)}" for k, v in found.breakdown.items() if not isinstance(v, dict | list)
        ]
        say(f"{name}: {cell(found.value)}" + (f" ({', '.join(figures)})" if figures else ""))


def _show_tidy(scores: dict[str, fusion.Score]) -> None:
    """CSV, with a row for each image, evaluator and label."""
    rows = [
        (printable(image), name, label, value)
        for name, found in scores.items()
        for image, own in found.breakdown["images"].items()
        for label, value in {**own.get("per_label", {}), "overall": own["value"]}.items()
    ]
    columns = dict(
        zip(("image", "evaluator", "label", "value"), zip(*rows, strict=True), strict=True)
    )
    write_csv("".join(printable(line) + "\n" for line in table_text(columns).splitlines()))
