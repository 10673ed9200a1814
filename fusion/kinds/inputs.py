"""The inputs that a user gave, as a kind sees them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from fusion.core.errors import InputError
from fusion.core.execution import Execution
from fusion.core.fuser import Fuser
from fusion.core.interfaces import Observation
from fusion.files.names import longest_ending
from fusion.files.reading import Reading, describe_source, is_folder, is_instance_of, is_path
from fusion.formats.images.access import is_image
from fusion.formats.tables.roles import has_roles

if TYPE_CHECKING:
    from fusion.formats.tables.table import Table


@dataclass(frozen=True)
class Purpose:
    """What some inputs are being read for.

    Attributes:
        fusers: The methods that the user chose.
        execution: The workers and outputs of the call.
        is_result: Whether the input is a saved result, which is to be scored.
        is_case_of_study: Whether the inputs are one case of a study, which may have a single rater.
        seed: The run's seed.
        needs_raters: Whether only an input that has raters will do, as for `agree`.
    """

    fusers: Sequence[Fuser] = ()
    execution: Execution = field(default_factory=Execution)
    is_result: bool = False
    is_case_of_study: bool = False
    seed: int = 0
    needs_raters: bool = False


@dataclass(eq=False)
class Inputs:
    """What the user gave, for a kind to recognise and read.

    Attributes:
        sources: Each input's name, and the input: a path, or what was given in memory. If there is
            a file for each rater, the name is the rater's.
        reading: The flags. Open each path through `reading.file`.
    """

    sources: list[tuple[str, Any]]
    reading: Reading
    _purpose: Purpose = field(default_factory=Purpose, repr=False)

    @cached_property
    def internal(self) -> InputInternals:
        """Fusion's own view of the inputs. It is not part of the public interface."""
        return InputInternals(self, self._purpose)

    def end_in(self, endings: tuple[str, ...]) -> bool:
        """Tell whether every input is a file with one of these endings.

        Args:
            endings: Endings in lower case, from the dot.
        """
        return all(
            is_path(source) and longest_ending(source, endings) for _, source in self.sources
        )

    def is_wanted(self, observation: type[Observation]) -> bool:
        """Tell whether every method that the user chose names a type among those that it accepts.

        Args:
            observation: A subclass of `Observation`.
        """
        return all(observation in fuser.accepts for fuser in self._purpose.fusers)

    @property
    def columns(self) -> tuple[str, ...]:
        """The header if the input is one table, and otherwise nothing."""
        return self.internal.header if len(self.sources) == 1 else ()

    def have_columns(self, *names: str) -> bool:
        """Tell whether every input is a table in which `read_columns` would find some columns.

        Args:
            *names: The columns' names.
        """
        return all(self._has_columns(source, names) for _, source in self.sources)

    def _has_columns(self, source: Any, names: Sequence[str]) -> bool:
        """Tell whether one input has these columns. If so, keep its table for the kind to read."""
        from fusion.formats.tables.loading import STANDARD_INPUT, read_table  # imports pandas

        if not is_table(source) or is_folder(source):
            return False
        is_only_input = len(self.sources) == 1
        try:
            table = self.internal.table if is_only_input else None
            table = table or read_table(source, self.reading, may_be_empty=True)
        except InputError:
            if is_path(source) and source == STANDARD_INPUT:  # No other kind can read it again.
                raise
            return False  # It may be a good file of another kind.

        stated = self.internal.stated_roles if is_only_input else self.reading.flags.columns or {}
        if not has_roles(table.header, names, stated):
            return False
        if not self._purpose.is_result:
            table.roles(names, (), stated)  # This raises for a mistake in --columns.
        if is_path(source):
            self.reading.internal.tables[source] = table
        return True


@dataclass(eq=False)
class InputInternals:
    """What the built-in kinds ask about the inputs, which is mostly about their table."""

    inputs: Inputs
    purpose: Purpose

    @property
    def first_source(self) -> Any:
        """The first input, without its name."""
        _, source = self.inputs.sources[0]
        return source

    @cached_property
    def table(self) -> Table | None:
        """The one table, or the raters' tables joined into one. None if the inputs are not tables.

        A platform's export is converted to a plain table here. That settles some flags, so
        `inputs.reading` may be replaced.
        """
        inputs = self.inputs
        if not all(is_table(source) and not is_folder(source) for _, source in inputs.sources):
            return None
        # These import pandas.
        from fusion.formats.tables.exports import recognise_export
        from fusion.formats.tables.loading import read_table
        from fusion.kinds.rater_tables import table_of_raters

        source = self.first_source
        is_result = self.purpose.is_result
        if len(inputs.sources) > 1:
            table = table_of_raters(inputs.sources, inputs.reading)
        else:
            name = "The result" if is_result else "The data frame"
            table = read_table(source, inputs.reading, name, may_be_empty=is_result)

        if is_result and is_path(source):
            inputs.reading.internal.tables[source] = table
        if table is not None and not is_result:
            table, inputs.reading = recognise_export(table, inputs.reading)
        return table

    @property
    def header(self) -> tuple[str, ...]:
        """The table's header, or nothing if there is no table."""
        return () if self.table is None else tuple(self.table.header)

    def required_table(self) -> Table:
        """Return the table, or raise `InputError` if there is none."""
        if self.table is None:
            raise InputError(f"{describe_source(self.first_source)} is not one table.")
        return self.table

    def has_roles(self, *roles: str) -> bool:
        """Tell whether the input is a table, with a column for each of these roles."""
        return self.table is not None and has_roles(self.header, roles, self.stated_roles)

    @property
    def stated_roles(self) -> dict[str, str]:
        """The column of each role that --columns or a platform's export settles."""
        if self.table is not None and self.purpose.is_result:
            return self.table.stated(self.inputs.reading)
        return self.inputs.reading.flags.columns or {}


def is_table(source: Any) -> bool:
    """Tell whether an input may be a table: a data frame, or any path that is not an image."""
    if is_path(source):
        return not is_image(source)
    return any(is_instance_of(source, "pandas", name) for name in ("DataFrame", "Series"))
