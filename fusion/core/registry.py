"""Find the installed plugins, and look up what they supply."""

from collections.abc import Iterable
from functools import cache
from importlib.metadata import entry_points
from typing import Any, Literal

from fusion.core.declarations import Flag, FormatDeclaration, KindDeclaration
from fusion.core.errors import OptionError, PluginError, PluginWarning
from fusion.core.fuser import Fuser
from fusion.core.interfaces import Evaluator, Reader
from fusion.core.notices import warn
from fusion.core.plugin_loading import Plugin, load_plugin
from fusion.core.statistic import Statistic
from fusion.core.text import choices

#: The heading in the help for the flags that say how a table is laid out.
TABLES_PANEL = "Reading tables"

#: Every kind honours these flags, since they concern files of any kind.
FILE_FLAGS = (
    Flag(
        "encoding",
        str,
        "The encoding of files that are not Unicode, such as cp1251.",
        "NAME",
        panel=TABLES_PANEL,
    ),
    Flag(
        "decimal",
        Literal[".", ","],
        "The decimal mark, if the table leaves it in doubt.",
        ".|,",
        panel=TABLES_PANEL,
    ),
    Flag(
        "sheet",
        str,
        "Read this sheet of a workbook.",
        "NAME",
        panel=TABLES_PANEL,
        describes_truth=False,
    ),
    Flag(
        "limit",
        dict[str, int],
        "Change a limit on the size of the input, as in labels=5000.",
        "NAME=N,...",
        at_least=1,
        panel="Options",
    ),
)
# Every kind that comes in a table honours this flag.
_COLUMNS = Flag(
    "columns",
    dict[str, str],
    "Say which column plays which role, as in item=task.",
    "ROLE=NAME,...",
    panel=TABLES_PANEL,
    describes_truth=False,
)


@cache
def plugins() -> tuple[Plugin, ...]:
    """Return every installed plugin. They are loaded on the first call."""
    # Fusion's own go first, so that in a clash it is the newcomer that is skipped.
    entries = sorted(
        entry_points(group="fusion.plugins"),
        key=lambda entry: (not entry.value.startswith("fusion."), entry.name, entry.value),
    )
    flag_types: dict[str, Any] = {flag.name: flag.type for flag in (*FILE_FLAGS, _COLUMNS)}
    loaded = tuple(load_plugin(entry, flag_types) for entry in entries)
    for plugin in loaded:
        if plugin.error:
            warn(
                f"Skipped the plugin '{plugin.name}' ({plugin.distribution}), which failed to "
                f"load: {plugin.error}",
                PluginWarning,
            )
    return loaded


def fusers() -> list[Fuser]:
    """Return every installed method, in order of name."""
    installed = [fuser for plugin in plugins() for fuser in plugin.fusers]
    return sorted(installed, key=lambda fuser: fuser.name)


def evaluators() -> list[Evaluator]:
    """Return every installed evaluator, in order of name."""
    installed = [evaluator for plugin in plugins() for evaluator in plugin.evaluators]
    return sorted(installed, key=lambda evaluator: evaluator.name)


def statistics() -> list[Statistic]:
    """Return every installed statistic of agreement, with Fusion's own first."""
    return [statistic for plugin in plugins() for statistic in plugin.statistics]


def readers() -> list[Reader]:
    return [reader for plugin in plugins() for reader in plugin.readers]


def formats() -> list[FormatDeclaration]:
    return [image_format for plugin in plugins() for image_format in plugin.formats]


def kinds() -> list[KindDeclaration]:
    """Return every installed kind, in the order in which they are asked to recognise an input."""
    installed = [kind for plugin in plugins() for kind in plugin.kinds]
    if not installed:
        raise PluginError("Fusion's own entry points are missing or stale. Install it again.")
    return sorted(installed, key=lambda kind: kind.precedence)


def flags() -> dict[str, Flag]:
    """Return every flag of every command, by name."""
    return flags_of(kinds(), "fuse") | flags_of(kinds(), "score")


def flags_of(chosen_kinds: Iterable[KindDeclaration], command: str) -> dict[str, Flag]:
    """Return, by name, the flags that these kinds give to "fuse", "compare", "agree" or "score"."""
    declared: list[Flag] = []
    for kind in chosen_kinds:
        declared += kind.score_flags if command == "score" else kind.flags
        if kind.table_help:
            declared.append(_COLUMNS)
    declared += FILE_FLAGS
    if command != "fuse":
        declared = [flag for flag in declared if not flag.fuse_only]
    if command == "agree":
        declared = [flag for flag in declared if not flag.guides_fusion]
    return {flag.name: flag for flag in declared}


def get_fuser(method: str | Fuser) -> Fuser:
    """Return the installed method of this name. A `Fuser` is returned as it is."""
    if isinstance(method, type) and issubclass(method, Fuser):
        raise OptionError(f"Give an instance of the method: {method.__name__}(), with brackets.")
    if isinstance(method, Fuser):
        return method
    supplied = [(plugin, fuser) for plugin in _plugins_to_ask(method) for fuser in plugin.fusers]
    return _look_up(method, "method", supplied)


def _plugins_to_ask(method: str) -> list[Plugin]:
    """Return the plugins that may supply a method: every third party's, and ours that does.

    Our own plugins share no name, so once one of them has the method, the others' methods need not
    be imported. The plugin of the method's own name is asked first, and then those that
    are imported already.
    """
    installed = plugins()
    ours = [plugin for plugin in installed if plugin.is_ours]
    for candidate in sorted(
        ours, key=lambda plugin: (plugin.name != method, not plugin.has_loaded_fusers)
    ):
        if any(fuser.name == method for fuser in candidate.fusers):
            return [plugin for plugin in installed if plugin is candidate or not plugin.is_ours]
    return list(installed)


def get_evaluator(name: str) -> Evaluator:
    """Return the installed evaluator of this name."""
    supplied = [(plugin, evaluator) for plugin in plugins() for evaluator in plugin.evaluators]
    return _look_up(name, "evaluator", supplied)


def get_engine(name: str) -> Any:
    """Return the installed `RegistrationEngine` of this name."""
    supplied = [(plugin, engine) for plugin in plugins() for engine in plugin.engines]
    return _look_up(name, "registration engine", supplied)


def _look_up(name: str, noun: str, supplied: list[tuple[Plugin, Any]]) -> Any:
    """Return the one part of this name, from pairs of a plugin and a part that it supplies."""
    matches = [(plugin, part) for plugin, part in supplied if part.name == name]
    if not matches:
        names = {part.name for _, part in supplied}
        raise OptionError(f"There is no {noun} '{name}'. {choices(str(name), names)}")
    if len(matches) > 1:
        owners = " and ".join(f"'{plugin.name}' ({plugin.distribution})" for plugin, _ in matches)
        raise PluginError(
            f"The plugins {owners} both supply the {noun} '{name}'. Uninstall or rename one."
        )
    _, part = matches[0]
    return part


def is_built_in(part: object) -> bool:
    """Tell whether a kind or a format is one of Fusion's own."""
    return type(part).__module__.startswith("fusion.")
