"""Arguments that several commands share."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

from fusion.errors import OptionError
from fusion.io.reading import Flags


def flag(*names: str, metavar: str | None = None, help: str, panel: str = "Input") -> Any:
    return typer.Option(
        *names, metavar=metavar, help=help, rich_help_panel=panel, show_default=False
    )


Settings = Annotated[
    list[str] | None,
    typer.Option("-p", "--param", metavar="KEY=VALUE", help="Set an option; see `fusion methods`."),
]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Seed for random numbers.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]

Mask = Annotated[Path | None, flag(metavar="IMAGE", help="Use only this image's non-zero voxels.")]
Unlabelled = Annotated[
    str | None,
    flag("--unlabelled", "--unlabeled", metavar="VALUE", help="The value that means no label."),
]
Columns = Annotated[
    str | None, flag(metavar="ROLE=NAME,...", help="Which column is which, as in item=task.")
]
Known = Annotated[
    Path | None,
    flag(metavar="TRUTH", help="True labels: an image, or a table of item,label or image,path."),
]
RaterPrior = Annotated[
    Path | None, flag(metavar="EARLIER.json", help="Start from an earlier run's rater figures.")
]
Repeats = Annotated[
    str | None,
    flag(metavar="all|first|last", help="Which of a rater's repeats count; all by default."),
]
Wide = Annotated[bool, flag("--wide", help="The table has a column for each rater.")]
Ignore = Annotated[list[str] | None, flag(metavar="COLUMN", help="Leave a column out; repeatable.")]
PerImage = Annotated[
    bool, flag("--per-image", help="In a study, rate the raters on each image separately.")
]
Images = Annotated[Path | None, flag(metavar="SIZES.csv", help="For clicks: image,width,height.")]
SegmentLength = Annotated[
    float | None, flag(metavar="SECONDS", help="Cut a time column into segments; 0.4.")
]
Binarize = Annotated[bool, flag("--binarize", "--binarise", help="Read every non-zero label as 1.")]
Remap = Annotated[
    str | None, flag(metavar="OLD=NEW,...", help="Change label values as they are read.")
]
Limit = Annotated[
    str | None,
    flag(metavar="NAME=N,...", help="Set the limit on voxels, labels, raters, features or model."),
]


def data_flags(parameters: dict[str, Any]) -> dict[str, Any]:
    """Those of a command's parameters that describe the data."""
    return {f.name: parameters[f.name] for f in dataclasses.fields(Flags) if f.name in parameters}


def parse_settings(settings: list[str] | None) -> dict[str, str]:
    parsed: dict[str, str] = {}
    for setting in settings or ():
        key, equals, value = setting.partition("=")
        if not equals:
            raise OptionError(f"-p takes KEY=VALUE, as in -p max_iter=50, not '{setting}'.")
        if key in parsed:
            raise OptionError(f"-p {key} is given twice.")
        parsed[key] = value
    return parsed


def parse_numbers(text: str | None, kind: type, name: str) -> Any:
    try:
        return None if text is None else [kind(part) for part in text.replace("x", ",").split(",")]
    except ValueError:
        raise OptionError(f"{name} takes numbers separated by commas, not '{text}'.") from None
