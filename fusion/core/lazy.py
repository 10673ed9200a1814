"""Import a heavy library only when it is first used."""

import importlib
from typing import Any


class LazyModule:
    """A name for a module that imports it when one of its attributes is first asked for.

    Every command loads every format, and so would otherwise import all of their libraries.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(importlib.import_module(self._name), attribute)
