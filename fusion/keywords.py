"""Show the built-in kinds' flags as keywords in the signatures of `fuse`, `score` and so on."""

import inspect
from collections.abc import Callable
from inspect import Parameter
from typing import Any, TypeVar

from fusion.core import registry
from fusion.kinds.order import built_in_kinds

Function = TypeVar("Function", bound=Callable[..., Any])


def showing_flags(command: str) -> Callable[[Function], Function]:
    """Make a decorator that lists a command's flags before a function's `**keywords`.

    That is for `help` and `inspect`, and changes nothing in a call. Editors do not run code, so
    they read the same from signatures.pyi.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *named, other_keywords = signature.parameters.values()
        flags = [
            Parameter(flag.name, Parameter.KEYWORD_ONLY, default=None, annotation=flag.type | None)
            for flag in registry.flags_of(built_in_kinds(), command).values()
        ]
        parameters = [*named, *flags, other_keywords]
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return function

    return decorate
