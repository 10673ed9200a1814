"""Showing the built-in kinds' flags as the typed keywords that they are."""

import inspect
from collections.abc import Callable
from inspect import Parameter
from typing import Any, TypeVar

from fusion.core import registry
from fusion.kinds import fusion_kinds

Function = TypeVar("Function", bound=Callable[..., Any])


def with_flags(command: str) -> Callable[[Function], Function]:
    """For `help` and `inspect`. Editors read the same from signatures.pyi."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        flags = registry.flags_of(fusion_kinds(), command).values()
        keywords = [
            Parameter(flag.name, Parameter.KEYWORD_ONLY, default=None, annotation=flag.type | None)
            for flag in flags
        ]
        vars(function)["__signature__"] = signature.replace(parameters=[*own, *keywords, rest])
        return function

    return decorate
