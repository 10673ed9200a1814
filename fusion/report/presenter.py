"""How Fusion describes a result to people: in the terminal, the report and the sidecar.

This is an internal interface. A built-in result gets a subclass of `Presenter`, registered with
`@presenter_of.register(ItsResultClass)`. A plugin's result gets the plain one.
"""

import numbers
from collections.abc import Mapping, Sequence
from functools import singledispatch
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from fusion.core.errors import PluginError
from fusion.core.result import ResultBase
from fusion.files import sidecar
from fusion.formats.tables.account import account_sentence

ResultT = TypeVar("ResultT", bound=ResultBase, covariant=True)


class ShownTable(NamedTuple):
    """A table for people to read. One with no rows is not shown."""

    header: Sequence[str] = ()
    rows: Sequence[Sequence[Any]] = ()
    caption: str = ""


class Presenter(Generic[ResultT]):
    """Says what there is to say about one result. Every method has a default."""

    def __init__(self, result: ResultT) -> None:
        self.result = result

    def prepare(self) -> None:
        """Fill in what Fusion, rather than the fuser, supplies. This is called once, first."""

    def review(self) -> None:
        """Warn of whatever makes the finished result doubtful."""

    def failures(self) -> Mapping[str, str]:
        """Return the parts that failed while the rest succeeded, each with its reason."""
        return {}

    def headline(self) -> list[str]:
        """Return a few short facts, such as "3 labels", for the first line and the title."""
        return []

    def remarks(self) -> list[str]:
        """Return sentences on how the result came about."""
        details = self.result.details
        return [str(details[key]) for key in ("reason", "scope") if key in details]

    def how_read(self) -> list[str]:
        """Return a sentence on what was found in which columns, if the input was a table."""
        account = self.result.internal.provenance.table_account
        return [account_sentence(account)] if account else []

    def parts_table(self) -> ShownTable:
        """Return a table of the result's parts, such as a study's images."""
        return ShownTable()

    def raters_table(self) -> ShownTable:
        """Return the table of raters that people read. By default it is `rater_figures`."""
        return self.rater_figures()

    def rater_records(self) -> dict[str, dict[str, Any]]:
        """Return all of each rater's figures, as the sidecar has them."""
        raters = self.result.raters
        try:
            return {
                name: dict(figures if isinstance(figures, Mapping) else vars(figures))
                for name, figures in raters.items()
            }
        except (AttributeError, TypeError):
            raise PluginError(
                f"{type(self.result).__name__}.raters must map each rater's name to a mapping or "
                "a dataclass of figures."
            ) from None

    def rater_figures(self) -> ShownTable:
        """Return a row for each rater, with every figure that is a single value and no array."""
        records = self.rater_records()
        is_single: dict[str, bool] = {}
        for record in records.values():
            for name, value in record.items():
                is_single[name] = is_single.get(name, True) and _is_single_value(value)
        names = [name for name in is_single if is_single[name]]
        rows = [
            [rater, *sidecar.plain([record.get(name) for name in names])]
            for rater, record in records.items()
        ]
        return ShownTable(["rater", *names], rows)


def _is_single_value(value: Any) -> bool:
    return value is None or isinstance(value, numbers.Real | str | np.bool_)


@singledispatch
def presenter_of(result: ResultBase) -> Presenter[Any]:
    """Return the presenter that is registered for a result's class, or for its nearest base."""
    return Presenter(result)
