"""Load one installed plugin, and check what it supplies."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import EntryPoint
from typing import Any

import pluggy

from fusion.core import hooks
from fusion.core.declarations import (
    DeferredKind,
    EngineDeclaration,
    FormatDeclaration,
    KindDeclaration,
    extra_output_names,
)
from fusion.core.errors import PluginWarning
from fusion.core.fuser import Fuser
from fusion.core.interfaces import Evaluator, Observation, Reader
from fusion.core.notices import warn
from fusion.core.options import describe_options
from fusion.core.statistic import Statistic

# The commands and functions have arguments of these names, so no flag or extra output may.
_RESERVED_NAMES = frozenset(
    """inputs method methods options flags seed output extra_outputs report background jobs
    scheduler executor result truth evaluator evaluators param settings quiet json as_json help
    given changed path""".split()  # noqa: SIM905
)
_OUR_DISTRIBUTION = "labelfuse"
# Stands for the type of an extra output, among the types of flags.
_EXTRA_OUTPUT = "output"


@dataclass(frozen=True)
class Plugin:
    """An installed plugin. One that failed to load has an `error`, and supplies nothing.

    A third party's hooks are all called as it loads, so that a fault in any of them gets the plugin
    skipped. The hooks for Fusion's own methods, evaluators, statistics and engines wait until those
    are asked for, since a command needs few of them and importing them all takes time.

    Attributes:
        name: The name of its entry point.
        distribution: The name and version of the package that it came in.
        is_ours: Whether that package is Fusion.
    """

    name: str
    distribution: str
    is_ours: bool = False
    call_fuser_hook: Callable[[], list[Any]] = list
    call_evaluator_hook: Callable[[], list[Any]] = list
    call_statistic_hook: Callable[[], list[Any]] = list
    call_engine_hook: Callable[[], list[Any]] = list
    readers: list[Reader] = field(default_factory=list)
    kinds: list[KindDeclaration] = field(default_factory=list)
    formats: list[FormatDeclaration] = field(default_factory=list)
    error: str | None = None

    @cached_property
    def fusers(self) -> list[Fuser]:
        return _supplied(self.call_fuser_hook(), Fuser, "Fuser")

    @property
    def has_loaded_fusers(self) -> bool:
        return "fusers" in vars(self)  # That is where `cached_property` keeps its value.

    @cached_property
    def evaluators(self) -> list[Evaluator]:
        return _supplied(self.call_evaluator_hook(), Evaluator, "Evaluator")

    @cached_property
    def statistics(self) -> list[Statistic]:
        return _supplied(self.call_statistic_hook(), Statistic, "Statistic")

    @cached_property
    def engines(self) -> list[EngineDeclaration]:
        return _supplied(self.call_engine_hook(), EngineDeclaration, "RegistrationEngine")


def load_plugin(entry: EntryPoint, flag_types: dict[str, Any]) -> Plugin:
    """Import a plugin and call its hooks. Any failure is recorded in the `Plugin`, not raised.

    Args:
        entry: The plugin's entry point.
        flag_types: The type of each flag that earlier plugins declared, by name. If this plugin
            loads, its flags are added.
    """
    distribution = f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.value
    # Each plugin has a manager of its own, so that a fault in a hook is blamed on its owner.
    manager = pluggy.PluginManager("fusion")
    manager.add_hookspecs(hooks)
    try:
        module = entry.load()
        manager.register(module)
        manager.check_pending()
        _warn_of_missing_hooks(entry, module, manager)
        plugin = Plugin(
            entry.name,
            distribution,
            is_ours=distribution.startswith(f"{_OUR_DISTRIBUTION} "),
            call_fuser_hook=manager.hook.fusion_fusers,
            call_evaluator_hook=manager.hook.fusion_evaluators,
            call_statistic_hook=manager.hook.fusion_statistics,
            call_engine_hook=manager.hook.fusion_registration_engines,
            readers=_supplied(manager.hook.fusion_readers(), Reader, "Reader"),
            kinds=_supplied(manager.hook.fusion_kinds(), KindDeclaration, "Kind"),
            formats=_supplied(manager.hook.fusion_formats(), FormatDeclaration, "ImageFormat"),
        )
        if not plugin.is_ours:
            # Asking for them calls their hooks.
            _ = plugin.fusers, plugin.evaluators, plugin.statistics, plugin.engines
        flag_types.update(with_flag_types_of(plugin.kinds, flag_types))
    except (Exception, SystemExit) as error:
        return Plugin(entry.name, distribution, error=f"{type(error).__name__}: {error}")
    return plugin


def _warn_of_missing_hooks(entry: EntryPoint, module: Any, manager: pluggy.PluginManager) -> None:
    """Warn of a hook that lacks its decorator, and of a plugin that has no hooks at all."""
    has_hooks = False
    for name, hook in vars(manager.hook).items():
        if hook.get_hookimpls():
            has_hooks = True
        elif callable(getattr(module, name, None)):
            has_hooks = True
            warn(f"The plugin '{entry.name}' needs @fusion.hookimpl on {name}.", PluginWarning)
    if has_hooks:
        return
    if inspect.ismodule(module):
        remedy = "Give its module a function such as fusion_fusers, with @fusion.hookimpl."
    else:
        remedy = f"Its entry point should name the module, {entry.module}, and not {entry.value}."
    warn(f"The plugin '{entry.name}' implements no hook. {remedy}", PluginWarning)


def _supplied(hook_results: list[Any], interface: type, public_name: str) -> list[Any]:
    """Join what a hook returned into one list, and check each part of it."""
    parts = [part for hook_result in hook_results for part in hook_result]
    for part in parts:
        if not isinstance(part, interface):
            raise TypeError(f"{part!r} is not an instance of fusion.{public_name}")
        check_declarations(part)
    return parts


def check_declarations(part: Any) -> None:
    """Raise TypeError if a part that a plugin supplies declares itself wrongly."""
    if isinstance(part, EngineDeclaration):
        if not isinstance(getattr(part, "name", None), str):
            raise TypeError(f"{type(part).__name__} needs a name")
        return

    has_options = isinstance(part, Fuser | Evaluator | Statistic)
    required = "accepts" if has_options else "endings"
    if not (isinstance(part.name, str) and isinstance(getattr(part, required), tuple)):
        raise TypeError(f"{type(part).__name__} needs a name and a tuple `{required}`")
    if has_options:
        describe_options(part.Options)  # This raises unless it is a dataclass with valid types.

    if isinstance(part, KindDeclaration) and not isinstance(part, DeferredKind):
        if part.observation is Observation or not hasattr(part, "result"):
            raise TypeError(f"{type(part).__name__} needs its own `observation` and `result`")
        if isinstance(part.result.extra_outputs, str):
            raise TypeError(f"{part.result.__name__} needs a tuple `extra_outputs`")

    if isinstance(part, KindDeclaration | FormatDeclaration):
        for ending in part.endings:
            if not ending.startswith(".") or ending != ending.lower():
                raise TypeError(f"write the ending '{ending}' in lower case, from its dot")


def with_flag_types_of(kinds: list[KindDeclaration], earlier: dict[str, Any]) -> dict[str, Any]:
    """Return the earlier flags' types together with those of these kinds' flags and outputs.

    Kinds may share a flag or an extra output, but one name cannot mean two things.

    Raises:
        TypeError: A name is unusable, or is already taken by something of another type.
    """
    declared: list[tuple[str, Any]] = []
    for kind in kinds:
        for flag in (*kind.flags, *kind.score_flags):
            declared += [(name, flag.type) for name in (flag.name, *flag.aliases)]
        declared += [(name, _EXTRA_OUTPUT) for name in extra_output_names(kind)]

    flag_types = dict(earlier)
    for name, flag_type in declared:
        if not name.isidentifier():
            raise TypeError(f"write the flag '{name}' as a Python name, with underscores")
        if name in _RESERVED_NAMES:
            raise TypeError(f"'{name}' is taken by one of Fusion's own arguments")
        if flag_types.setdefault(name, flag_type) != flag_type:
            raise TypeError(f"'{name}' is taken by a flag or an output of another type")
    return flag_types
