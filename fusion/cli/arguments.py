"""Arguments that several commands share."""

import dataclasses
import inspect
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from fusion.errors import OptionError
from fusion.io.reading import Flags


def flag(*names: str, metavar: str | None = None, help: str, panel: str = "Input") -> Any:
    return typer.Option(
        *names, metavar=metavar, help=help, rich_help_panel=panel, show_default=False
    )


_images, _tables = partial(flag, panel="Images"), partial(flag, panel="Tables")

Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...",
        help="Label images, one for each rater; one table (- for standard input); or BIDS folders.",
    ),
]
Truth = Annotated[str | None, typer.Option("--truth", metavar="TRUTH", help="What it should be.")]
Evaluators = Annotated[
    list[str] | None,
    typer.Option("-e", "--evaluator", metavar="NAME", help="One of `fusion methods`; repeatable."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("-p", "--param", metavar="KEY=VALUE", help="Set an option; see `fusion methods`."),
]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Seed for random numbers.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]

Mask = Annotated[
    Path | None, _images(metavar="IMAGE", help="Use only this image's non-zero voxels.")
]
Unlabelled = Annotated[
    str | None,
    flag("--unlabelled", "--unlabeled", metavar="VALUE", help="The value that means no label."),
]
Columns = Annotated[
    str | None, _tables(metavar="ROLE=NAME,...", help="Which column is which, as in item=task.")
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
Wide = Annotated[bool, _tables("--wide", help="The table has a column for each rater.")]
Ignore = Annotated[
    list[str] | None, _tables(metavar="COLUMN", help="Leave a column out; repeatable.")
]
PerImage = Annotated[
    bool, _images("--per-image", help="In a study, rate the raters on each image separately.")
]
RaterEntity = Annotated[
    str | None,
    _images(metavar="desc|seg", help="In BIDS folders, the entity that names the rater."),
]
Images = Annotated[
    Path | None, _tables(metavar="SIZES.csv", help="For clicks: image,width,height.")
]
SegmentLength = Annotated[
    float | None, _tables(metavar="SECONDS", help="Cut a time column into segments; 0.4.")
]
SpatialPrior = Annotated[
    Path | None, _images(metavar="IMAGE", help="Each label's probability at each voxel.")
]
Stack = Annotated[bool, _images("--stack", help="The one input has a volume for each rater.")]
Resample = Annotated[
    bool, _images("--resample", help="Map other grids onto the first, by nearest neighbour.")
]
Threshold = Annotated[
    float | None, _images(metavar="T", help="Read values from T up as 1, and the rest as 0.")
]
Segment = Annotated[str | None, _images(metavar="NAME", help="Take one segment of Slicer files.")]
LabelNames = Annotated[
    Path | None, _images(metavar="FILE", help="A BIDS, FreeSurfer or ITK-SNAP table of labels.")
]
Encoding = Annotated[
    str | None, _tables(metavar="NAME", help="Of files that are not Unicode, as in cp1251.")
]
Decimal = Annotated[
    str | None, _tables(metavar=".|,", help="The decimal mark, where it is in doubt.")
]
Sheet = Annotated[str | None, _tables(metavar="NAME", help="Which sheet of a workbook.")]
Workflow = Annotated[str | None, _tables(metavar="ID", help="Which Zooniverse workflow.")]
Task = Annotated[str | None, _tables(metavar="KEY", help="Which Zooniverse task, as in T0.")]
Tool = Annotated[str | None, _tables(metavar="N", help="Only this Zooniverse tool's marks.")]
Binarize = Annotated[
    bool, _images("--binarize", "--binarise", help="Read every non-zero label as 1.")
]
Remap = Annotated[
    str | None, _images(metavar="OLD=NEW,...", help="Change label values as they are read.")
]
Limit = Annotated[
    str | None,
    flag(metavar="NAME=N,...", help="Change a size limit, as in labels=5000."),
]


def _input_flags(
    *,
    mask: Mask = None,
    unlabelled: Unlabelled = None,
    known: Known = None,
    rater_prior: RaterPrior = None,
    spatial_prior: SpatialPrior = None,
    repeats: Repeats = None,
    per_image: PerImage = False,
    rater_entity: RaterEntity = None,
    columns: Columns = None,
    wide: Wide = False,
    ignore: Ignore = None,
    images: Images = None,
    segment_length: SegmentLength = None,
    stack: Stack = False,
    resample: Resample = False,
    threshold: Threshold = None,
    segment: Segment = None,
    label_names: LabelNames = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    workflow: Workflow = None,
    task: Task = None,
    tool: Tool = None,
    binarize: Binarize = False,
    remap: Remap = None,
    limit: Limit = None,
) -> None:
    """The flags of every command that reads raters' files."""


def with_input_flags(command: Any) -> Any:
    """Have typer fill a command's `**flags` with those."""
    *own, _ = inspect.signature(command).parameters.values()
    shared = inspect.signature(_input_flags).parameters.values()
    command.__signature__ = inspect.Signature([*own, *shared])
    command.__annotations__ |= _input_flags.__annotations__
    return command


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
