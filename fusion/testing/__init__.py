"""Conformance checks for plugins. Call them from a plugin's own tests.

Each raises a `ConformanceError` that lists every failure, and what to mend.
"""

from fusion.testing.checking import ConformanceError
from fusion.testing.engines import check_registration
from fusion.testing.evaluators import check_evaluator
from fusion.testing.formats import check_format
from fusion.testing.fusers import check_fuser
from fusion.testing.kinds import check_kind
from fusion.testing.readers import check_reader

__all__ = [
    "ConformanceError",
    "check_evaluator",
    "check_format",
    "check_fuser",
    "check_kind",
    "check_reader",
    "check_registration",
]
