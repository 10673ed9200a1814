"""`fusion methods` and `fusion plugins`, written from what plugins declare."""

import inspect
import textwrap
from typing import Annotated, Any

import typer

from fusion.cli.terminal import say, show_table
from fusion.core import registry
from fusion.core.interfaces import Evaluator, Fuser
from fusion.core.options import describe_options


def _about(part: Fuser | Evaluator) -> str:
    return inspect.cleandoc(type(part).__doc__ or "(No description.)")


def methods(
    name: Annotated[str | None, typer.Argument(help="A method or evaluator to describe.")] = None,
) -> None:
    """List the methods and evaluators, or describe one with its options.

    \b
    Example:
      fusion methods staple
    """
    if name is not None:
        is_evaluator = any(evaluator.name == name for evaluator in registry.evaluators())
        _describe(registry.get_evaluator(name) if is_evaluator else registry.get_fuser(name))
        return
    for title, parts in (("method", registry.fusers()), ("evaluator", registry.evaluators())):
        show_table([title, ""], [[part.name, _about(part).splitlines()[0]] for part in parts])
        say()
    say("For a method's or an evaluator's options: fusion methods NAME")


def _describe(part: Fuser | Evaluator) -> None:
    for line in f"{part.name}: {_about(part)}\n".split("\n"):
        say(line)
    say(f"Takes: {', '.join(getattr(kind, 'kind', kind.__name__) for kind in part.accepts)}")
    if isinstance(part, Fuser) and part.supports:
        say(f"Supports: {', '.join(sorted(part.supports))}")
    if options := describe_options(part.Options):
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
        parts += [*plugin.kinds, *plugin.formats]
        supplies = f"FAILED: {plugin.error}" if plugin.error else ", ".join(p.name for p in parts)
        rows.append([plugin.name, plugin.distribution, supplies])
    show_table(["plugin", "from", "supplies"], rows)
