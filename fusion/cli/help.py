"""Typer's commands, with help that is ordered by task and has no Python types in it."""

import re
from typing import Any

from typer.core import TyperCommand, TyperGroup

from fusion.formats import help_panels


class _PlainHelp:
    """Tidies the help of a command or a group.

    Newer versions of typer show `<bool>` beside a switch, and `{INPUT}...` in the usage line. They
    have no setting for either.
    """

    def get_params(self, context: Any) -> list[Any]:
        """Return the parameters in the order of their panels, which typer prints as they come."""
        parameters = super().get_params(context)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False) or parameter.param_type_name == "argument":
                parameter.display_type_rich = lambda ctx: None
        return sorted(parameters, key=_place_of_panel)

    def collect_usage_pieces(self, context: Any) -> list[str]:
        pieces = super().collect_usage_pieces(context)  # type: ignore[misc]
        return [re.sub(r"[{}]", "", piece).replace("......", "...") for piece in pieces]


def _place_of_panel(parameter: Any) -> int:
    panel = getattr(parameter, "rich_help_panel", None)
    if panel in help_panels.ORDER:
        return help_panels.ORDER.index(panel)
    return len(help_panels.ORDER)


class Command(_PlainHelp, TyperCommand):
    """A command, such as `fusion fuse`."""


class Group(_PlainHelp, TyperGroup):
    """A group of commands, such as `fusion` itself."""
