"""Find the kind that takes some inputs, and have it read them."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from fusion.core import registry
from fusion.core.declarations import KindDeclaration
from fusion.core.errors import InputError, OptionError, PluginError, blaming
from fusion.core.flags import as_typed, names_of
from fusion.core.interfaces import Observation
from fusion.core.notices import warn
from fusion.core.text import listed
from fusion.files.names import image_endings, longest_ending
from fusion.files.reading import Reading, describe_source, is_folder, is_path
from fusion.formats.images.access import refuse_unsupported
from fusion.kinds.inputs import Inputs, Purpose
from fusion.kinds.kind import (
    BuiltInDeclaration,
    BuiltInKind,
    Kind,
    declared_kinds,
    kind_of,
    load_kind,
)

# A refused flag's message names the kinds that take it, if there are no more than this.
_MOST_KINDS_IN_HINT = 2


def read_inputs(sources: list[tuple[str, Any]], reading: Reading, purpose: Purpose) -> Observation:
    """Read (name, source) pairs, by the first kind that recognises them."""
    if not sources:
        raise InputError("There is nothing to fuse: no inputs were given.")
    inputs = through_readers(sources, reading, purpose)
    observation = given_observation(inputs)
    if observation is not None:
        return observation
    kind = recognised_kind(inputs)
    if not purpose.fusers and not kind.needs_truth and registry.is_built_in(kind):
        # With no method to go by, any table of numbers is taken as points to cluster.
        advice = _tally_advice(inputs)
        if advice:
            warn(f"{advice}.")
    return read_as(kind, inputs)


def through_readers(sources: list[tuple[str, Any]], reading: Reading, purpose: Purpose) -> Inputs:
    """Make `Inputs` of the sources, after plugins' readers have read the files that they claim."""
    converted = [(name, through_reader(source, reading)) for name, source in sources]
    return Inputs(converted, reading, purpose)


def through_reader(source: Any, reading: Reading) -> Any:
    """Return what a plugin's reader makes of a source, or the source itself if none claims it."""
    if not is_path(source):
        return source
    claimants = [reader for reader in registry.readers() if longest_ending(source, reader.endings)]
    if not claimants:
        return source
    if len(claimants) > 1:
        names = listed(reader.name for reader in claimants)
        raise PluginError(f"The readers {names} all claim {source}. Uninstall all but one.")
    path = reading.file(source)
    with blaming(f"The reader '{claimants[0].name}'", path):
        return claimants[0].read(path)


def given_observation(inputs: Inputs) -> Observation | None:
    """Return the input if it is already an observation, and refuse any flag for reading it."""
    source = inputs.internal.first_source
    if len(inputs.sources) > 1 or not isinstance(source, Observation):
        return None
    flags_of_the_run = [flag for flag in kind_of(source).flags if flag.fuse_only]
    inputs.reading.refuse_other_flags(
        names_of(flags_of_the_run), "an observation that is already read"
    )
    return source


def recognised_kind(inputs: Inputs) -> Kind:
    """Return the first kind that recognises the inputs. `fusion.kinds.order` explains the order."""
    for declared in _kinds_to_ask(inputs):
        with blamed_unless_ours(declared, _described(inputs)):
            if declared.recognises(inputs):
                return load_kind(declared)
    raise _unrecognised(inputs)


def _kinds_to_ask(inputs: Inputs) -> list[Kind | BuiltInDeclaration]:
    """Return every kind, or for a table of tallies only the kinds that take those.

    Its columns are classes. They may have any names, even those that another kind looks for.
    """
    kinds = declared_kinds()
    if inputs.reading.flags.tallies and inputs.internal.table is not None:
        return [kind for kind in kinds if "tallies" in names_of(kind.flags)]
    return kinds


def _tally_advice(inputs: Inputs) -> str | None:
    """Return sentences that recommend --tallies, if the input is a table that looks like them."""
    from fusion.formats.tables.tally_signs import tally_advice  # This imports pandas.

    table = inputs.internal.table
    return None if table is None else tally_advice(table, inputs.reading)


def read_as(kind: Kind, inputs: Inputs) -> Observation:
    """Have a kind read the inputs, after refusing any flag that it does not honour."""
    with blamed_unless_ours(kind, _described(inputs)):
        if not (isinstance(kind, BuiltInKind) and kind.checks_its_own_flags):
            take_flags(kind, "fuse", inputs.reading)
        observation = kind.read(inputs)
    if not isinstance(observation, Observation):
        raise PluginError(
            f"The kind '{kind.name}' read a {type(observation).__name__}, not an Observation."
        )
    # Keep outputs from replacing the inputs, even if the kind did not use `reading.file`.
    paths = [Path(source).absolute() for _, source in inputs.sources if is_path(source)]
    inputs.reading.files += [path for path in paths if path.is_file()]
    return observation


def blamed_unless_ours(kind: KindDeclaration, subject: str) -> AbstractContextManager[None]:
    """Report an exception from a plugin's kind as damage to `subject`, or as the plugin's bug.

    A built-in kind reports damage itself, so any other exception from it is shown as it is.
    """
    if registry.is_built_in(kind):
        return nullcontext()
    return blaming(f"The kind '{kind.name}'", subject)


def take_flags(
    kind: Kind,
    command: str,
    reading: Reading,
    *,
    subject: str | None = None,
) -> None:
    """Refuse the flags that a kind does not honour, and note the files that its flags name.

    Args:
        kind: The kind that is going to read.
        command: "fuse" or "score".
        reading: Has the flags, and gains the files.
        subject: What is being read, for the message. By default, the kind's name.
    """
    honoured = registry.flags_of([kind], command)
    for name, value in reading.flags.given().items():
        if name not in honoured:
            raise _refusal_of(name, command, subject or kind.name)
        if honoured[name].type is Path:
            reading.file(value)


def _refusal_of(flag: str, command: str, subject: str) -> OptionError:
    if command == "score":
        subject = f"scoring {subject}"
    takers = [kind.name for kind in registry.kinds() if flag in registry.flags_of([kind], command)]
    hint = f" It takes {' or '.join(takers)}." if 0 < len(takers) <= _MOST_KINDS_IN_HINT else ""
    return OptionError(f"{as_typed(flag)} does not apply to {subject}.{hint}")


def _described(inputs: Inputs) -> str:
    return listed(describe_source(source) for _, source in inputs.sources)


def _unrecognised(inputs: Inputs) -> InputError:
    """Make the error for inputs that no kind takes. A fault in one file is raised at once."""
    if inputs.internal.table is not None:
        return _unrecognised_table(inputs)
    sources = [source for _, source in inputs.sources]
    for source in sources:
        if is_path(source) and not _is_usable_folder(source, inputs.reading):
            refuse_unsupported(inputs.reading.file(source))
    return InputError(
        f"{listed(sources)} are not images. Give tables, or two or more images that end in "
        f"{listed(image_endings(), 60)}."
    )


def _is_usable_folder(source: Any, reading: Reading) -> bool:
    """Tell whether a source is a folder that some kind would take on its own."""
    alone = Inputs([("", source)], reading)
    return is_folder(source) and any(kind.recognises(alone) for kind in declared_kinds())


def _unrecognised_table(inputs: Inputs) -> InputError:
    """Make the error that lists a table's columns, and the columns that each kind needs."""
    advice = _tally_advice(inputs)
    if advice:
        return InputError(f"{advice}.")
    table = inputs.internal.required_table()
    needs = dict.fromkeys(kind.table_help for kind in registry.kinds() if kind.table_help)
    if inputs.internal.purpose.needs_raters:  # `agree` has no methods to choose among.
        needs = dict.fromkeys(need for need in needs if not need.startswith("-m "))
    columns_in_file = [name for name in table.header if name not in table.origins]
    message = (
        f"{table.name} has the columns {listed(columns_in_file, 12)}, but Fusion needs "
        f"{'; '.join(needs)}. Name them with --columns ROLE=NAME,..."
    )
    if len(inputs.sources) == 1 and not inputs.internal.has_roles("rater"):
        message += " If it is one rater's, give the others' too."
    return InputError(message)
