"""The hooks that a module in the entry-point group `fusion.plugins` may implement."""

import importlib
import pkgutil
import sys
from collections.abc import Iterable
from importlib.util import find_spec
from typing import Any

import pluggy

from fusion.core.interfaces import Evaluator, Fuser, ImageFormat, Reader
from fusion.core.kind import Kind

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
def fusion_readers() -> Iterable[Reader]:
    """Return the readers that this plugin adds."""
    return ()


@hookspec
def fusion_kinds() -> Iterable[Kind]:
    """Return the kinds of input that this plugin adds."""
    return ()


@hookspec
def fusion_formats() -> Iterable[ImageFormat]:
    """Return the image formats that this plugin adds."""
    return ()


def defined_in(package: str, interface: type, inner: str = "") -> list[Any]:
    """One of each named subclass in a package's modules, or in the `inner` module of each part.

    The built-in hooks use this, so that adding a kind or a format changes no list.
    """
    parts = pkgutil.iter_modules(sys.modules[package].__path__)
    names = [f"{package}.{part.name}{inner}" for part in parts if part.ispkg or not inner]
    return [
        value()
        for name in filter(find_spec, names)
        for value in vars(importlib.import_module(name)).values()
        if isinstance(value, type) and issubclass(value, interface)
        if value.__module__ == name and "name" in vars(value)
    ]
