"""Finding plugins, and looking up what they supply."""

from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import pluggy

from fusion import hooks
from fusion.errors import OptionError, PluginError, PluginWarning
from fusion.interfaces import Evaluator, Fuser, Reader
from fusion.notices import warn
from fusion.options import describe_options
from fusion.text import choices


@dataclass(frozen=True)
class Plugin:
    """An installed plugin. One that failed to load has an `error` and supplies nothing."""

    name: str
    distribution: str
    fusers: list[Fuser] = field(default_factory=list)
    evaluators: list[Evaluator] = field(default_factory=list)
    readers: list[Reader] = field(default_factory=list)
    error: str | None = None


@cache
def plugins() -> tuple[Plugin, ...]:
    """Every installed plugin, loaded on first use."""
    found = sorted(entry_points(group="fusion.plugins"), key=lambda e: (e.name, e.value))
    loaded = tuple(map(_load, found))
    for plugin in loaded:
        if plugin.error:
            warn(
                f"Skipped the plugin '{plugin.name}' ({plugin.distribution}), which failed to "
                f"load: {plugin.error}",
                PluginWarning,
            )
    return loaded


def fusers() -> list[Fuser]:
    """Every installed method, by name."""
    return sorted((f for plugin in plugins() for f in plugin.fusers), key=lambda f: f.name)


def evaluators() -> list[Evaluator]:
    """Every installed evaluator, by name."""
    return sorted((e for plugin in plugins() for e in plugin.evaluators), key=lambda e: e.name)


def readers() -> list[Reader]:
    return [reader for plugin in plugins() for reader in plugin.readers]


def get_fuser(name: str) -> Fuser:
    return _look_up(name, "method", [(p, f) for p in plugins() for f in p.fusers])


def get_evaluator(name: str) -> Evaluator:
    return _look_up(name, "evaluator", [(p, e) for p in plugins() for e in p.evaluators])


def _look_up(name: str, noun: str, supplied: list[tuple[Plugin, Any]]) -> Any:
    matches = [(plugin, part) for plugin, part in supplied if part.name == name]
    if not matches:
        names = {part.name for _, part in supplied}
        raise OptionError(f"There is no {noun} '{name}'. {choices(str(name), names)}")
    if len(matches) > 1:
        owners = " and ".join(f"'{plugin.name}' ({plugin.distribution})" for plugin, _ in matches)
        raise PluginError(
            f"The plugins {owners} both supply the {noun} '{name}'. Uninstall or rename one."
        )
    return matches[0][1]


def _load(entry: EntryPoint) -> Plugin:
    distribution = f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.value
    # One manager a plugin, so that a fault in any hook is pinned on its owner.
    manager = pluggy.PluginManager("fusion")
    manager.add_hookspecs(hooks)
    try:
        manager.register(entry.load())
        manager.check_pending()
        return Plugin(
            entry.name,
            distribution,
            fusers=_checked(manager.hook.fusion_fusers(), Fuser),
            evaluators=_checked(manager.hook.fusion_evaluators(), Evaluator),
            readers=_checked(manager.hook.fusion_readers(), Reader),
        )
    except (Exception, SystemExit) as error:
        return Plugin(entry.name, distribution, error=f"{type(error).__name__}: {error}")


def _checked(answers: list[Any], interface: type) -> list[Any]:
    parts = [part for answer in answers for part in answer]
    for part in parts:
        if not isinstance(part, interface):
            raise TypeError(f"{part!r} is not an instance of fusion.{interface.__name__}")
    declared = "endings" if interface is Reader else "accepts"
    for part in parts:
        if not (isinstance(part.name, str) and isinstance(getattr(part, declared), tuple)):
            raise TypeError(f"{type(part).__name__} needs a name and a tuple `{declared}`")
        if interface is not Reader:
            describe_options(part.Options)  # raises unless it is a dataclass with valid types
    return parts
