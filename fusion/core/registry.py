"""Finding plugins, and looking up what they supply."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

import pluggy

from fusion.core import hooks
from fusion.core.errors import OptionError, PluginError, PluginWarning
from fusion.core.interfaces import Evaluator, Fuser, ImageFormat, Observation, Reader
from fusion.core.kind import Flag, Kind
from fusion.core.notices import warn
from fusion.core.options import describe_options
from fusion.core.ratings import ratings_of
from fusion.core.text import choices

# Flags that every kind honours, since they concern files of any kind.
FILE_FLAGS = (
    Flag("encoding", str, "Of files that are not Unicode, as in cp1251.", "NAME", panel="Tables"),
    Flag("decimal", Literal[".", ","], "The decimal mark, if in doubt.", ".|,", panel="Tables"),
    Flag("sheet", str, "Which sheet of a workbook.", "NAME", panel="Tables", describes_truth=False),
    Flag("limit", dict[str, int], "Change a limit, as in labels=5000.", "NAME=N,...", at_least=1),
)
# Every kind that comes in a table honours this one.
_COLUMNS = Flag(
    "columns",
    dict[str, str],
    "Which column is which, as in item=task.",
    "ROLE=NAME,...",
    panel="Tables",
    describes_truth=False,
)
# The commands' and functions' own arguments, which no flag or further output may be named as.
_RESERVED = frozenset(
    """inputs method methods options flags seed output extra_outputs report background jobs
    scheduler executor result truth evaluator evaluators param settings quiet json as_json help
    given changed path""".split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Plugin:
    """An installed plugin. One that failed to load has an `error` and supplies nothing."""

    name: str
    distribution: str
    fusers: list[Fuser] = field(default_factory=list)
    evaluators: list[Evaluator] = field(default_factory=list)
    readers: list[Reader] = field(default_factory=list)
    kinds: list[Kind] = field(default_factory=list)
    formats: list[ImageFormat] = field(default_factory=list)
    error: str | None = None


@cache
def plugins() -> tuple[Plugin, ...]:
    """Every installed plugin, loaded on first use."""
    # Ours go first, so that in a clash it is the newcomer that is skipped.
    found = sorted(
        entry_points(group="fusion.plugins"),
        key=lambda entry: (not entry.value.startswith("fusion."), entry.name, entry.value),
    )
    types: dict[str, Any] = {flag.name: flag.type for flag in (*FILE_FLAGS, _COLUMNS)}
    loaded = tuple(_load(entry, types) for entry in found)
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


def formats() -> list[ImageFormat]:
    return [image_format for plugin in plugins() for image_format in plugin.formats]


def kinds() -> list[Kind]:
    """In the order in which they are asked to recognise an input."""
    if not (found := [kind for plugin in plugins() for kind in plugin.kinds]):
        raise PluginError("Fusion's own entry points are missing or stale. Install it again.")
    return sorted(found, key=lambda kind: kind.precedence)


def flags() -> dict[str, Flag]:
    """Every flag, of any command."""
    return flags_of(kinds(), "fuse") | flags_of(kinds(), "score")


def flags_of(these: Iterable[Kind], command: str) -> dict[str, Flag]:
    """The flags that these kinds give `fuse`, `compare` or `score`."""
    own: list[Flag] = []
    for kind in these:
        own += kind.score_flags if command == "score" else kind.flags
        if kind.table_help:
            own.append(_COLUMNS)
    return {f.name: f for f in (*own, *FILE_FLAGS) if command == "fuse" or not f.fuse_only}


def kind_of(observation: Observation) -> Kind:
    """An observation that no kind declares counts as ratings if it reduces to them."""
    for kind in kinds():
        if isinstance(observation, kind.observation):
            return kind
    ratings = ratings_of(observation)
    return Kind() if ratings is None or ratings is observation else kind_of(ratings)


def kind_of_result(result: Any) -> Kind:
    return next((kind for kind in kinds() if isinstance(result, kind.result)), Kind())


def get_fuser(name: str | Fuser) -> Fuser:
    """A registered method, or one that is given as it is."""
    if isinstance(name, type) and issubclass(name, Fuser):
        raise OptionError(f"Give an instance of the method: {name.__name__}(), with brackets.")
    if isinstance(name, Fuser):
        return name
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


def _load(entry: EntryPoint, types: dict[str, Any]) -> Plugin:
    """`types` has those of the flags so far, and gains this plugin's."""
    distribution = f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.value
    # One manager a plugin, so that a fault in any hook is pinned on its owner.
    manager = pluggy.PluginManager("fusion")
    manager.add_hookspecs(hooks)
    try:
        manager.register(module := entry.load())
        manager.check_pending()
        for name, hook in vars(manager.hook).items():
            if callable(getattr(module, name, None)) and not hook.get_hookimpls():
                warn(f"The plugin '{entry.name}' needs @fusion.hookimpl on {name}.", PluginWarning)
        plugin = Plugin(
            entry.name,
            distribution,
            fusers=_checked(manager.hook.fusion_fusers(), Fuser),
            evaluators=_checked(manager.hook.fusion_evaluators(), Evaluator),
            readers=_checked(manager.hook.fusion_readers(), Reader),
            kinds=_checked(manager.hook.fusion_kinds(), Kind),
            formats=_checked(manager.hook.fusion_formats(), ImageFormat),
        )
        types |= _flag_types(plugin.kinds, types)
        return plugin
    except (Exception, SystemExit) as error:
        return Plugin(entry.name, distribution, error=f"{type(error).__name__}: {error}")


def _checked(answers: list[Any], interface: type) -> list[Any]:
    parts = [part for answer in answers for part in answer]
    for part in parts:
        if not isinstance(part, interface):
            raise TypeError(f"{part!r} is not an instance of fusion.{interface.__name__}")
    declared = "accepts" if interface in (Fuser, Evaluator) else "endings"
    for part in parts:
        if not (isinstance(part.name, str) and isinstance(getattr(part, declared), tuple)):
            raise TypeError(f"{type(part).__name__} needs a name and a tuple `{declared}`")
        if declared == "accepts":
            describe_options(part.Options)  # raises unless it is a dataclass with valid types
        if interface is Kind and (part.observation is Observation or not hasattr(part, "result")):
            raise TypeError(f"{type(part).__name__} needs its own `observation` and `result`")
        if interface is Kind and isinstance(part.result.extra_outputs, str):
            raise TypeError(f"{part.result.__name__} needs a tuple `extra_outputs`")
        for ending in part.endings if interface in (Kind, ImageFormat) else ():
            if not ending.startswith(".") or ending != ending.lower():
                raise TypeError(f"write the ending '{ending}' in lower case, from its dot")
    return parts


def _flag_types(new: list[Kind], earlier: dict[str, Any]) -> dict[str, Any]:
    """Kinds may share a flag, or a further output, but one name cannot mean two things."""
    types = dict(earlier)
    for kind in new:
        flags = (*kind.flags, *kind.score_flags)
        named = [(name, flag.type) for flag in flags for name in (flag.name, *flag.aliases)]
        for name, own in (*named, *((name, "output") for name in kind.result.extra_outputs)):
            if not name.isidentifier():
                raise TypeError(f"write the flag '{name}' as a Python name, with underscores")
            if name in _RESERVED:
                raise TypeError(f"'{name}' is taken by one of Fusion's own arguments")
            if types.setdefault(name, own) != own:
                raise TypeError(f"'{name}' is taken by a flag or an output of another type")
    return types
