"""Arguments that several commands share."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from fusion.core import registry
from fusion.core.errors import OptionError
from fusion.core.kind import Flag


def flag(*names: str, metavar: str | None = None, help: str, panel: str = "Input") -> Any:
    return typer.Option(
        *names, metavar=metavar, help=help, rich_help_panel=panel, show_default=False
    )


Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...",
        help="A label image, a folder of them or a table, for each rater; one table of all (- for "
        "standard input); or BIDS folders.",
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


def with_declared(command: Callable[..., None], name: str) -> Callable[..., None]:
    """Have typer fill a command's `**declared` with what the installed kinds declare for it."""
    *own, _ = inspect.signature(command).parameters.values()
    extra = [*map(_parameter, output_flags() if name == "fuse" else ())]
    extra += map(_parameter, registry.flags_of(registry.kinds()[::-1], name).values())

    @wraps(command)
    def run(**given: Any) -> None:
        command(**given)

    vars(run)["__signature__"] = inspect.Signature([*own, *extra])
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *extra)}
    return run


def output_flags() -> list[Flag]:
    helps = {"raters": "A table of the raters' figures."}
    for kind in registry.kinds():
        helps = {**kind.output_help, **helps}
    names = [name for kind in registry.kinds()[::-1] for name in kind.result.extra_outputs]
    return [
        Flag(name, Path, helps.get(name, ""), "PATH", panel="Further outputs")
        for name in dict.fromkeys(names)
    ]


def _parameter(declared: Flag) -> inspect.Parameter:
    """Values that typer has no type for stay text, which the API converts and checks."""
    names = [f"--{name.replace('_', '-')}" for name in (declared.name, *declared.aliases)]
    option = flag(*names, metavar=declared.metavar, help=declared.help, panel=declared.panel)
    kind = declared.type if declared.type in (bool, int, float, Path, list[str]) else str
    kind = list[str] if declared.repeatable else kind
    return inspect.Parameter(
        declared.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if kind is bool else None,
        annotation=Annotated[kind if kind is bool else kind | None, option],
    )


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
