"""What the user gave, and finding the kind that reads it."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fusion.core import registry
from fusion.core.errors import InputError, OptionError, PluginError, blaming
from fusion.core.flags import names_of
from fusion.core.interfaces import Fuser, Observation
from fusion.core.kind import Kind
from fusion.core.text import listed
from fusion.files.names import image_endings, longest_ending
from fusion.files.reading import Reading, describe_source, is_instance_of, is_path
from fusion.formats.images.access import is_image, refuse_unsupported
from fusion.formats.tables.roles import has_roles

if TYPE_CHECKING:
    from fusion.formats.tables.table import Table

_OURS_FIRST = frozenset(
    """.nii .nii.gz .hdr .img .hdr.gz .img.gz .mgz .mgh .nrrd .nhdr .seg.nrrd .mha .mhd .gipl .png
    .tif .tiff .gii .label.gii .annot""".split()  # noqa: SIM905
)


@dataclass(eq=False)
class Inputs:
    """What the user gave, for a kind to recognise and read.

    Attributes:
        sources: Each input's name and the input: a path, or what was given in memory. A file's
            name is without its ending, and is the rater's name if there is a file for each.
        reading: The flags. Open each path through `reading.file`.
    """

    sources: list[tuple[str, Any]]
    reading: Reading
    _fusers: Sequence[Fuser] = ()
    _is_result: bool = False

    def end_in(self, endings: tuple[str, ...]) -> bool:
        """Whether every input is a file with one of these endings."""
        return all(is_path(s) and longest_ending(s, endings) for _, s in self.sources)

    def is_wanted(self, observation: type[Observation]) -> bool:
        """Whether the chosen methods name this type among those that they accept."""
        return all(observation in fuser.accepts for fuser in self._fusers)

    @property
    def columns(self) -> tuple[str, ...]:
        """The header if the input is one table, and otherwise nothing."""
        return self._header if len(self.sources) == 1 else ()

    def have_columns(self, *names: str) -> bool:
        """Whether every input is a table in which `read_columns` would find these."""
        from fusion.formats.tables.loading import STANDARD_INPUT, read_table  # imports pandas

        for _, source in self.sources:
            if not is_table(source) or is_folder(source):
                return False
            try:
                table = self._table if len(self.sources) == 1 else None
                table = table or read_table(source, self.reading, may_be_empty=True)
            except InputError:
                if is_path(source) and source == STANDARD_INPUT:  # it cannot be read again
                    raise
                return False  # it may be a good file of another kind
            stated = self._stated if len(self.sources) == 1 else self.reading.flags.columns or {}
            if not has_roles(table.header, names, stated):
                return False
            if not self._is_result:
                table.roles(names, (), stated)  # raises for a slip in --columns
            if is_path(source):
                self.reading._tables[source] = table
        return True

    @property
    def _first(self) -> Any:
        return self.sources[0][1]

    @cached_property
    def _table(self) -> Table | None:
        """The one table, or the raters' tables as one."""
        if not all(is_table(source) and not is_folder(source) for _, source in self.sources):
            return None
        from fusion.formats.tables.exports import recognise_export  # imports pandas
        from fusion.formats.tables.loading import read_table
        from fusion.kinds.rater_tables import table_of_raters

        if len(self.sources) > 1:
            table = table_of_raters(self.sources, self.reading)
        else:
            name = "The result" if self._is_result else "The data frame"
            table = read_table(self._first, self.reading, name, may_be_empty=self._is_result)
        if table is not None and not self._is_result:
            table, self.reading = recognise_export(table, self.reading)
        elif is_path(self._first) and self._is_result:
            self.reading._tables[self._first] = table
        return table

    @property
    def _header(self) -> tuple[str, ...]:
        return () if self._table is None else tuple(self._table.header)

    def _only_table(self) -> Table:
        if self._table is None:
            raise InputError(f"{describe_source(self._first)} is not one table.")
        return self._table

    def _has(self, *roles: str) -> bool:
        """Whether the input is a table, with a column for each of these roles."""
        return self._table is not None and has_roles(self._header, roles, self._stated)

    @property
    def _stated(self) -> dict[str, str]:
        """The roles that --columns or a platform's export settles."""
        if self._table is not None and self._is_result:
            return self._table.stated(self.reading)
        return self.reading.flags.columns or {}


def name_sources(inputs: Any) -> list[tuple[str, Any]]:
    """(name, source) pairs, from one source, a sequence of them or a mapping by rater."""
    if isinstance(inputs, Mapping):
        return [(str(name), source) for name, source in inputs.items()]
    is_one = (
        is_path(inputs)
        or isinstance(inputs, np.ndarray)
        or is_instance_of(inputs, "SimpleITK", "Image")
        or is_instance_of(inputs, "pandas", "DataFrame")
        or not isinstance(inputs, Iterable)
    )
    sources = [inputs] if is_one else list(inputs)
    return list(zip(rater_names(sources), sources, strict=True)) if sources else []


def rater_names(sources: Sequence[Any]) -> list[str]:
    """File names less their endings, with folders where those clash. Others count from 1."""
    parts = [
        _path_parts(Path(source)) if is_path(source) else (str(number),)
        for number, source in enumerate(sources, 1)
    ]
    names = [part[-1] for part in parts]
    for depth in range(2, max(map(len, parts))):
        clashing = {
            name
            for name, places in Counter(n for n, _ in set(zip(names, parts, strict=True))).items()
            if places > 1
        }
        names = [
            "/".join(part[-depth:]) if name in clashing else name
            for name, part in zip(names, parts, strict=True)
        ]
    seen: Counter[str] = Counter()
    for index in sorted(
        range(len(names)), key=lambda i: str(sources[i]) if is_path(sources[i]) else ""
    ):
        seen[name := names[index]] += 1
        if seen[name] > 1:
            names[index] = f"{name}#{seen[name]}"
    return names


def _path_parts(path: Path) -> tuple[str, ...]:
    endings = [*image_endings(), *(e for kind in registry.kinds() for e in kind.endings)]
    # A plugin's reader that had an ending before our own formats did keeps its raters' names.
    theirs = {ending for reader in registry.readers() for ending in reader.endings} - _OURS_FIRST
    endings = [ending for ending in endings if ending not in theirs]
    stem = path.name[: len(path.name) - len(longest_ending(path, endings))]
    return (*path.absolute().parent.parts, stem)


def is_table(source: Any) -> bool:
    if is_path(source):
        return not is_image(source)
    return any(is_instance_of(source, "pandas", kind) for kind in ("DataFrame", "Series"))


def is_folder(source: Any) -> bool:
    return is_path(source) and os.path.isdir(source)  # noqa: PTH112 (never raises)


def through_reader(source: Any, reading: Reading) -> Any:
    """What a plugin's reader makes of the source, or the source itself if none claims it."""
    claims = [
        r for r in registry.readers() if is_path(source) and longest_ending(source, r.endings)
    ]
    if not claims:
        return source
    if claims[1:]:
        names = listed(reader.name for reader in claims)
        raise PluginError(f"The readers {names} all claim {source}. Uninstall all but one.")
    path = reading.file(source)
    with blaming(f"The reader '{claims[0].name}'", path):
        return claims[0].read(path)


def read_inputs(
    sources: list[tuple[str, Any]], reading: Reading, fusers: Sequence[Fuser] = ()
) -> Observation:
    """Read (name, source) pairs by the first kind that recognises them."""
    if not sources:
        raise InputError("There is nothing to fuse: no inputs were given.")
    inputs = Inputs([(name, through_reader(s, reading)) for name, s in sources], reading, fusers)
    if len(sources) == 1 and isinstance(inputs._first, Observation):
        of_the_run = [flag for flag in registry.kind_of(inputs._first).flags if flag.fuse_only]
        reading.refuse_other_flags(names_of(of_the_run), "an observation that is already read")
        return inputs._first
    subject = listed(describe_source(source) for _, source in sources)
    for kind in registry.kinds():
        with blamed_unless_ours(kind, subject):
            if kind.recognises(inputs):
                return _read_as(kind, inputs)
    raise _unrecognised(inputs)


def _read_as(kind: Kind, inputs: Inputs) -> Observation:
    take_flags(kind, "fuse", inputs.reading)
    observation = kind.read(inputs)
    if not isinstance(observation, Observation):
        raise PluginError(
            f"The kind '{kind.name}' read a {type(observation).__name__}, not an Observation."
        )
    # Safe from outputs, even if the kind did not open them through `reading.file`.
    paths = [Path(source).absolute() for _, source in inputs.sources if is_path(source)]
    inputs.reading.files += [path for path in paths if path.is_file()]
    return observation


def blamed_unless_ours(kind: Kind, subject: str) -> AbstractContextManager[None]:
    """Our own kinds report damage themselves, and any other error of theirs is ours to show."""
    is_ours = type(kind).__module__.startswith("fusion.")
    return nullcontext() if is_ours else blaming(f"The kind '{kind.name}'", subject)


def take_flags(kind: Kind, command: str, reading: Reading) -> None:
    """Refuse the flags that this kind does not honour, and note the files that the others name."""
    honoured = registry.flags_of([kind], command)
    for name, value in reading.flags.given().items():
        if name not in honoured:
            subject = f"scoring {kind.name}" if command == "score" else kind.name
            takers = [k.name for k in registry.kinds() if name in registry.flags_of([k], command)]
            hint = f" It takes {' or '.join(takers)}." if 0 < len(takers) < 3 else ""
            raise OptionError(f"--{name.replace('_', '-')} does not apply to {subject}.{hint}")
        if honoured[name].type is Path:
            reading.file(value)


def _unrecognised(inputs: Inputs) -> InputError:
    if inputs._table is not None:
        needs = "; ".join(dict.fromkeys(k.table_help for k in registry.kinds() if k.table_help))
        made = inputs._table.origins
        found = listed((name for name in inputs._header if name not in made), 12)
        is_alone = len(inputs.sources) == 1 and not inputs._has("rater")
        each = " If it is one rater's, give the others' too." if is_alone else ""
        return InputError(
            f"{inputs._table.name} has the columns {found}, but Fusion needs {needs}. Name them "
            f"with --columns ROLE=NAME,...{each}"
        )
    paths = [source for _, source in inputs.sources]
    for path in paths:
        alone = Inputs([("", path)], inputs.reading)
        is_good_folder = is_folder(path) and any(k.recognises(alone) for k in registry.kinds())
        if is_path(path) and not is_good_folder:
            refuse_unsupported(inputs.reading.file(path))
    return InputError(
        f"{listed(paths)} are not images. Give tables, or two or more images that end in "
        f"{listed(image_endings(), 60)}."
    )
