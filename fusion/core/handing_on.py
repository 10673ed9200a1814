"""Tell whose answer it is when a fuser returns an estimate that another fuser made.

`auto` hands on the estimate of the method that it chose, and the result names that method. But a
fuser that takes the vote's estimate and gives it a new posterior or a `refine` has made an answer
of its own, and the result must not call it the vote.
"""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from fusion.core.estimate import LabelEstimate
from fusion.core.interfaces import Outcome
from fusion.core.measurements import MeasurementEstimate


@dataclass(frozen=True)
class Answer:
    """The parts of an estimate that decide its labels or values, as its method returned them.

    The parts are weak references, so that watching a fuser keeps no large arrays alive.
    """

    method: str
    parts: list[Callable[[], Any]]

    def is_in(self, outcome: Outcome) -> bool:
        """Tell whether an outcome still has these very objects as its parts."""
        current = _deciding_parts(outcome)
        if len(current) != len(self.parts):
            return False
        return all(noted() is part for noted, part in zip(self.parts, current, strict=True))


_inner_answers: ContextVar[list[Answer] | None] = ContextVar("inner_answers", default=None)


@contextmanager
def watching() -> Iterator[list[Answer]]:
    """Gather the answers of the methods that a fuser runs inside the block."""
    answers: list[Answer] = []
    token = _inner_answers.set(answers)
    try:
        yield answers
    finally:
        _inner_answers.reset(token)


def note(outcome: Outcome) -> None:
    """Note a method's answer for the fuser that ran it, if there is one."""
    answers = _inner_answers.get()
    parts = _deciding_parts(outcome)
    if answers is not None and parts:
        answers.append(Answer(outcome.method, [_reference_to(part) for part in parts]))


def was_changed(outcome: Outcome, inner_answers: list[Answer]) -> bool:
    """Tell whether an estimate bears an inner method's name, but no longer has its answer."""
    candidates = [answer for answer in inner_answers if answer.method == outcome.method]
    return bool(candidates) and not any(answer.is_in(outcome) for answer in candidates)


def take_over(outcome: Outcome, method: str, options: dict[str, Any]) -> None:
    """Record a changed estimate under the name and options of the method that changed it."""
    # Fusion reads `undecided` from the recorded options, so the inner method's must stay in force.
    undecided = outcome.options.get("undecided")
    if undecided is not None and options.get("undecided") is None:
        options = {**options, "undecided": undecided}
    outcome.method = method
    outcome.options = options


def _deciding_parts(outcome: Outcome) -> list[Any]:
    if isinstance(outcome, LabelEstimate):
        parts = [outcome.posterior, outcome.refine, outcome.ranking]
        return [part for part in parts if part is not None]
    if isinstance(outcome, MeasurementEstimate):
        return [outcome.value]
    return []


def _reference_to(part: Any) -> Callable[[], Any]:
    try:
        return weakref.ref(part)
    except TypeError:  # Lists and tuples cannot be referred to weakly.
        return lambda: part
