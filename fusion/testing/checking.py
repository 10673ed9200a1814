"""What the checks of fusers, evaluators and readers share."""

import io
import pickle
from collections.abc import Callable, Iterable
from contextlib import redirect_stderr, redirect_stdout
from typing import Any

from fusion.core import notices
from fusion.core.options import describe_options

Check = tuple[str, Callable[[], object]]


class ConformanceError(AssertionError):
    """A plugin breaks its interface."""


def demand(condition: object, remedy: str) -> None:
    if not condition:
        raise ConformanceError(remedy)


def run_checks(part: Any, checks: Iterable[Check]) -> None:
    failures = {}
    for name, check in [
        ("declaration", lambda: _declared(part)),
        ("pickling", lambda: pickles(part)),
        *checks,
    ]:
        try:
            with notices.muted(), redirect_stdout(io.StringIO()) as out, redirect_stderr(out):
                check()
            if out.getvalue():
                failures["silence"] = "it prints. Use context.warn or context.progress, or nothing."
        except ConformanceError as error:
            failures[name] = str(error)
        except Exception as error:
            failures[name] = f"it raised {type(error).__name__}: {error}"
    if failures:
        lines = "".join(f"\n- {name}: {failure}" for name, failure in failures.items())
        raise ConformanceError(f"{type(part).__name__} does not conform:{lines}")


def _declared(part: Any) -> None:
    demand(isinstance(getattr(part, "name", None), str), "give the class a `name`.")
    demand(type(part).__doc__, "give the class a docstring; it is the user's help.")
    for option in describe_options(part.Options) if hasattr(part, "Options") else ():
        demand(option.help, f"declare {option.name} with fusion.option(default, help).")


def pickles(value: Any) -> None:
    try:
        pickle.loads(pickle.dumps(value))
    except Exception as error:
        raise ConformanceError(
            f"workers cannot be sent it ({error}). Define classes and functions at the top of a "
            "module, and keep no lambdas, locks or open files."
        ) from None
