"""The hooks that a module in the entry-point group `fusion.plugins` may implement."""

import importlib
import pkgutil
import sys
from collections.abc import Iterable
from importlib.util import find_spec
from typing import Any

import pluggy

from fusion.core.declarations import EngineDeclaration, FormatDeclaration, KindDeclaration
from fusion.core.fuser import Fuser
from fusion.core.interfaces import Evaluator, Reader
from fusion.core.statistic import Statistic

hookspec = pluggy.HookspecMarker("fusion")
hookimpl = pluggy.HookimplMarker("fusion")


@hookspec
def fusion_fusers() -> Iterable[Fuser]:
    """Return the fusers that this plugin adds."""
    return ()


@hookspec
def fusion_evaluators() -> Iterable[Evaluator]:
    """Return the evaluators that this plugin adds."""
    return ()


@hookspec
def fusion_statistics() -> Iterable[Statistic]:
    """Return the statistics of agreement that this plugin adds."""
    return ()


@hookspec
def fusion_readers() -> Iterable[Reader]:
    """Return the readers that this plugin adds."""
    return ()


@hookspec
def fusion_kinds() -> Iterable[KindDeclaration]:
    """Return the kinds of input that this plugin adds, each an instance of a `Kind`."""
    return ()


@hookspec
def fusion_formats() -> Iterable[FormatDeclaration]:
    """Return the image formats that this plugin adds, each an instance of an `ImageFormat`."""
    return ()


@hookspec
def fusion_registration_engines() -> Iterable[EngineDeclaration]:
    """Return the engines for --register that this plugin adds, each a `RegistrationEngine`."""
    return ()


def defined_in(package: str, interface: type, submodule: str | None = None) -> list[Any]:
    """Make an instance of each subclass of `interface` that a package defines and gives a `name`.

    The built-in hooks use this, so that adding a format or an evaluator changes no list.

    Args:
        package: The name of a package that has been imported.
        interface: The base class to look for.
        submodule: Look in the module of this name in each subpackage. By default, look in the
            package's own modules.
    """
    module_names = []
    for part in pkgutil.iter_modules(sys.modules[package].__path__):
        if submodule is None:
            module_names.append(f"{package}.{part.name}")
        elif part.ispkg and find_spec(f"{package}.{part.name}.{submodule}"):
            module_names.append(f"{package}.{part.name}.{submodule}")

    instances = []
    for module_name in module_names:
        for value in vars(importlib.import_module(module_name)).values():
            is_subclass = isinstance(value, type) and issubclass(value, interface)
            if is_subclass and value.__module__ == module_name and "name" in vars(value):
                instances.append(value())
    return instances
