"""Run a list of checks on one part of a plugin, and report all their failures together."""

import io
import pickle
from collections.abc import Callable, Iterable
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from typing import Any

from fusion.core import notices
from fusion.core.declarations import KindDeclaration
from fusion.core.options import describe_options

#: A check's name, and a function that raises if the check fails.
Check = tuple[str, Callable[[], object]]


class ConformanceError(AssertionError):
    """A plugin breaks its interface."""


def demand(condition: object, remedy: str) -> None:
    """Fail the current check, with a remedy, unless the condition is true."""
    if not condition:
        raise ConformanceError(remedy)


def run_checks(part: Any, checks: Iterable[Check]) -> None:
    """Run the checks that every part gets, and then these. Raise one error for all that fail."""
    common_checks: list[Check] = [
        ("declaration", partial(_check_declaration, part)),
        ("pickling", partial(check_pickles, part)),
    ]
    failures = {}
    for name, check in [*common_checks, *checks]:
        printed = io.StringIO()
        try:
            with notices.muted(), redirect_stdout(printed), redirect_stderr(printed):
                check()
        except ConformanceError as error:
            failures[name] = str(error)
        except Exception as error:
            failures[name] = f"it raised {type(error).__name__}: {error}"
        else:
            if printed.getvalue():
                failures["silence"] = "it prints. Use context.warn or context.progress, or nothing."
    if failures:
        lines = "".join(f"\n- {name}: {failure}" for name, failure in failures.items())
        raise ConformanceError(f"{type(part).__name__} does not conform:{lines}")


def _check_declaration(part: Any) -> None:
    """Check that a part has a name, and the texts that its help is made from."""
    demand(isinstance(getattr(part, "name", None), str), "give the class a `name`.")
    if not isinstance(part, KindDeclaration):  # A kind's docstring is not shown to users.
        demand(type(part).__doc__, "give the class a docstring; it is the user's help.")
    if hasattr(part, "Options"):
        for option in describe_options(part.Options):
            demand(option.help, f"declare {option.name} with fusion.option(default, help).")


def check_pickles(value: Any) -> None:
    """Check that a value could be sent to a worker."""
    try:
        pickle.loads(pickle.dumps(value))
    except Exception as error:
        raise ConformanceError(
            f"workers cannot be sent it ({error}). Define classes and functions at the top of a "
            "module, and keep no lambdas, locks or open files."
        ) from None
