"""The commands `fusion methods` and `fusion plugins`, which print what the plugins declare."""

import inspect
import textwrap
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from fusion.cli.terminal import say, show_table
from fusion.core import registry
from fusion.core.fuser import Fuser
from fusion.core.interfaces import Evaluator
from fusion.core.options import describe_options

# What `fusion methods` calls the input of these types of observation, in the order that it lists
# them. Any other type is called by its own `kind`, and comes after these.
_HEADINGS = {
    "ratings": "label images and tables of ratings",
    "label images": "label images only",
    "atlases with scans": "atlases with scans (--target and --scans)",
    "probabilities": "models' probabilities (--soft)",
    "numbers or landmarks": "numbers and landmarks",
    "clicks": "clicks",
}
# A method that accepts a type of this `kind`, as `auto` does, takes whatever any kind reads.
_KIND_OF_ANY_INPUT = "any input that has a usual method"
_ANY_INPUT = "any input"


def methods(
    name: Annotated[str | None, typer.Argument(help="A method or evaluator to describe.")] = None,
) -> None:
    """List the methods by the input that they take, or describe one with its options.

    \b
    Example:
      fusion methods staple
    """
    if name is not None:
        is_evaluator = any(evaluator.name == name for evaluator in registry.evaluators())
        _describe(registry.get_evaluator(name) if is_evaluator else registry.get_fuser(name))
        return

    for what, fusers in _fusers_by_input().items():
        _list_parts(f"Methods for {what}:", fusers)
    _list_parts("Evaluators, for `fusion score -e`:", registry.evaluators())
    say("For a method's or an evaluator's options: fusion methods NAME")


def _fusers_by_input() -> dict[str, list[Fuser]]:
    """Group the methods by the input that they take. One that takes several is in each group."""
    groups: dict[str, list[Fuser]] = {heading: [] for heading in (_ANY_INPUT, *_HEADINGS.values())}
    for fuser in registry.fusers():
        for heading in _inputs_of(fuser):
            groups.setdefault(heading, []).append(fuser)
    return {heading: fusers for heading, fusers in groups.items() if fusers}


def _inputs_of(fuser: Fuser) -> list[str]:
    nouns = [accepted.kind for accepted in fuser.accepts]
    if _KIND_OF_ANY_INPUT in nouns:
        return [_ANY_INPUT]
    if "ratings" in nouns and "label images" in nouns:  # The first heading covers the second.
        nouns.remove("label images")
    return [_HEADINGS.get(noun, noun) for noun in nouns]


def _list_parts(heading: str, parts: Sequence[Fuser | Evaluator]) -> None:
    say(heading)
    name_width = max(len(part.name) for part in parts)
    for part in parts:
        summary = _description(part).splitlines()[0]
        say(f"  {part.name:<{name_width}}  {summary}")
    say()


def _description(part: Fuser | Evaluator) -> str:
    return inspect.cleandoc(type(part).__doc__ or "(No description.)")


def _describe(part: Fuser | Evaluator) -> None:
    """Print all that a method or an evaluator declares."""
    for line in f"{part.name}: {_description(part)}".split("\n"):
        say(line)
    say()
    nouns = [getattr(accepted, "kind", accepted.__name__) for accepted in part.accepts]
    say(f"Takes: {', '.join(nouns)}")
    if isinstance(part, Fuser) and part.supports:
        say(f"Supports: {', '.join(sorted(part.supports))}")
    options = describe_options(part.Options)
    if options:
        say("Options (-p KEY=VALUE):")
    for option in options:
        default = "" if option.default is None else f"; default {option.default}"
        say(f"  {option.name} ({option.kind}{default})")
        for line in textwrap.wrap(option.help, 90):
            say(f"      {line}")


def plugins() -> None:
    """List the installed plugins, what each supplies, and any that failed to load."""
    rows = []
    for plugin in registry.plugins():
        parts: list[Any] = [*plugin.fusers, *plugin.evaluators, *plugin.readers]
        parts += [*plugin.kinds, *plugin.formats, *plugin.engines, *plugin.statistics]
        if plugin.error:
            supplies = f"FAILED: {plugin.error}"
        else:
            supplies = ", ".join(dict.fromkeys(part.name for part in parts))
        rows.append([plugin.name, plugin.distribution, supplies])
    show_table(["plugin", "from", "supplies"], rows)
