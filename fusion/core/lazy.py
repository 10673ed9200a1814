"""Importing a heavy library only when it is first used."""

import importlib
from typing import Any


class LazyModule:
    """Stands in for a module, so that declaring a format costs a command that skips it nothing."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(importlib.import_module(self._name), attribute)
