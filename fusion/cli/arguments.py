"""The arguments that several commands share, and the flags that kinds of input declare."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from fusion.core import registry
from fusion.core.declarations import Flag, extra_output_names
from fusion.core.errors import OptionError
from fusion.core.flags import as_typed
from fusion.formats import help_panels

Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...",
        help="A label image, a table or a folder for each rater; or one table of all raters (- for "
        "standard input); or BIDS folders.",
    ),
]
Truth = Annotated[
    str | None, typer.Option("--truth", metavar="TRUTH", help="What the result should be.")
]
Evaluators = Annotated[
    list[str] | None,
    typer.Option(
        "-e",
        "--evaluator",
        metavar="NAME",
        help="Score with this evaluator from `fusion methods`. Repeat it for several.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "-p",
        "--param",
        metavar="KEY=VALUE",
        help="Set an option. `fusion methods NAME` lists them.",
        rich_help_panel=help_panels.METHOD,
    ),
]
Seed = Annotated[
    int,
    typer.Option(
        min=0, metavar="N", help="The seed for random numbers.", rich_help_panel=help_panels.METHOD
    ),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]

# Typer converts these types itself. Any other value stays text, which the API converts and checks.
_TYPES_OF_TYPER = (int, float, Path, list[str])


def with_declared_flags(command: Callable[..., None], name: str) -> Callable[..., None]:
    """Make a command that has the installed kinds' flags in the place of its `**declared`.

    Typer learns a command's flags from its signature, so this returns a wrapper with a longer one.
    """
    *fixed_parameters, _ = inspect.signature(command).parameters.values()
    flags = output_flags() if name == "fuse" else []
    # If kinds share a flag, the last one's help is used. That should be the one asked first.
    flags += registry.flags_of(reversed(registry.kinds()), name).values()
    parameters = [*fixed_parameters, *(_parameter_for(flag) for flag in flags)]

    @wraps(command)
    def command_with_flags(**values: Any) -> None:
        command(**values)

    command_with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command_with_flags.__annotations__ = {p.name: p.annotation for p in parameters}
    return command_with_flags


def output_flags() -> list[Flag]:
    """Return a flag for each extra output that any installed kind has."""
    help_texts = {"raters": "A table of the raters' figures."}
    for kind in registry.kinds():
        for name, text in kind.output_help.items():
            help_texts.setdefault(name, text)
    names = [name for kind in reversed(registry.kinds()) for name in extra_output_names(kind)]
    return [
        Flag(name, Path, help_texts.get(name, ""), "PATH", panel=help_panels.OUTPUTS)
        for name in dict.fromkeys([*names, "raters"])
    ]


def _parameter_for(flag: Flag) -> inspect.Parameter:
    """Express a flag as the keyword parameter from which typer makes an option."""
    spellings = [as_typed(name) for name in (flag.name, *flag.aliases)]
    option = typer.Option(
        *spellings,
        metavar=flag.metavar,
        help=flag.help,
        rich_help_panel=flag.panel,
        show_default=False,
    )
    value_type: Any
    if flag.repeatable:
        value_type = list[str] | None
    elif flag.type is bool:
        value_type = bool
    elif flag.type in _TYPES_OF_TYPER:
        value_type = flag.type | None
    else:
        value_type = str | None
    return inspect.Parameter(
        flag.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if value_type is bool else None,
        annotation=Annotated[value_type, option],
    )


def parse_settings(settings: list[str] | None) -> dict[str, str]:
    """Read the KEY=VALUE words that were given to -p."""
    parsed: dict[str, str] = {}
    for setting in settings or ():
        key, equals, value = setting.partition("=")
        if not equals:
            raise OptionError(f"-p takes KEY=VALUE, as in -p max_iter=50, not '{setting}'.")
        if key in parsed:
            raise OptionError(f"-p {key} is given twice.")
        parsed[key] = value
    return parsed


def parse_numbers(text: str | None, number_type: type, flag: str) -> Any:
    """Read a flag's list of numbers, such as 0.9,0.8 or 64x64x32. None stays None."""
    if text is None:
        return None
    try:
        return [number_type(part) for part in text.replace("x", ",").split(",")]
    except ValueError:
        raise OptionError(f"{flag} takes numbers separated by commas, not '{text}'.") from None
