"""Noticing that a plugin was edited or upgraded, which puts its images out of date."""

import inspect
import io
import pickle
import sys
from pathlib import Path
from typing import Any

from fusion.kinds.studies.cache import digest, file_digest

# Fusion's own version is part of every digest, and these libraries only supply containers.
_UNCHANGING = frozenset({"fusion", "numpy", "scipy", *sys.stdlib_module_names})


class _NotingModules(pickle.Pickler):
    """A pickle names functions and classes, but has none of their code."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        if inspect.isfunction(value) or inspect.isclass(value):
            self.modules.add(value.__module__)
        return NotImplemented


def code_digest(code: Any) -> str | None:
    """Stands for functions or classes, with their arguments and source. None if we cannot tell."""
    pickler = _NotingModules(pickled := io.BytesIO())
    try:
        pickler.dump(code)
        theirs = [name for name in pickler.modules if name.partition(".")[0] not in _UNCHANGING]
        files = sorted({file for name in theirs for file in _source_files(sys.modules[name])})
        return digest(pickled.getvalue(), *map(file_digest, files))
    except (pickle.PicklingError, AttributeError, TypeError, OSError):  # a lambda, or a notebook
        return None


def _source_files(module: Any) -> list[Path]:
    """The module's file, and those beside it if it is part of a package."""
    file = Path(inspect.getfile(module))
    return [file, *file.parent.glob("*.py")] if module.__package__ else [file]
