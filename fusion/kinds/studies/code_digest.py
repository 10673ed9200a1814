"""Notice that a plugin was edited or upgraded, which puts the cases that it made out of date."""

import inspect
import io
import pickle
import sys
from pathlib import Path
from typing import Any

from fusion.kinds.studies.cache import digest, file_digest

# The source of these packages is left out. Fusion's own version is part of every digest, and the
# others only supply containers.
_UNCHANGING = frozenset({"fusion", "numpy", "pandas", "scipy", *sys.stdlib_module_names})


class _ModuleNoter(pickle.Pickler):
    """A pickler that notes the module of each function and class that it meets."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        if inspect.isfunction(value) or inspect.isclass(value):
            self.modules.add(value.__module__)
        return NotImplemented  # Pickle it in the usual way.


def code_digest(code: Any) -> str | None:
    """Hash some functions, classes or objects, together with the source files that define them.

    A pickle alone would not do, as it names functions and classes but has none of their code.

    Returns:
        None if a change could go unnoticed, as with a lambda or a class defined in a notebook.
    """
    pickled = io.BytesIO()
    pickler = _ModuleNoter(pickled)
    try:
        pickler.dump(code)
        files = set()
        for name in pickler.modules:
            package = name.partition(".")[0]
            if package not in _UNCHANGING:
                files.update(_source_files(sys.modules[name]))
        return digest(pickled.getvalue(), [file_digest(file) for file in sorted(files)])
    except (pickle.PicklingError, AttributeError, TypeError, OSError):
        return None


def _source_files(module: Any) -> list[Path]:
    """Return a module's file, and if it is part of a package, all that package's source files."""
    files = [Path(inspect.getfile(module))]
    if module.__package__:
        top_package = sys.modules[module.__package__.partition(".")[0]]
        for folder in top_package.__path__:
            files += Path(folder).rglob("*.py")
    return files
