"""What every result has: a record of its run, and a safe way to disk."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fusion.core import notices, registry
from fusion.core.errors import (
    ConvergenceWarning,
    InputError,
    OptionError,
    PluginError,
    PluginWarning,
)
from fusion.core.interfaces import Fuser, Outcome
from fusion.core.kind import Kind
from fusion.core.text import counted
from fusion.files import sidecar
from fusion.files.confusions import compacted
from fusion.files.outputs import Outputs
from fusion.files.reading import PathLike, Reading, describe_source, is_path
from fusion.formats.tables.account import account_sentence
from fusion.formats.tables.writing import check_table_name, write_table
from fusion.report import check_report_path, render, write_page
from fusion.version import __version__

if TYPE_CHECKING:
    import pandas as pd

    from fusion.formats.tables.table import Table

Shown = tuple[Sequence[str], Sequence[Sequence[Any]], str]  # a table's header, rows and caption


def as_frame(columns: Mapping[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)


def with_carried(columns: Mapping[str, Any], carried: Mapping[str, Any]) -> dict[str, Any]:
    """A result's own columns, and then those of the input's that describe its rows."""
    return {**columns, **{f"input_{k}" if k in columns else k: v for k, v in carried.items()}}


@dataclass
class Provenance:
    """Where a result came from. `files` are the inputs that saving must not overwrite."""

    requested_method: str = ""
    seed: int = 0
    inputs: list[str] = field(default_factory=list)
    flags: dict[str, Any] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    fuser: Fuser | None = None  # which need not be registered
    read: dict[str, Any] = field(default_factory=dict)  # how a table was read


@dataclass(kw_only=True, eq=False)
class Result(Outcome, ABC):
    """A finished fusion. A new kind of result implements `write`."""

    #: The further outputs that `save` takes by keyword. All but "raters" go on to `write`, and
    #: any result that has `raters` offers that one.
    extra_outputs: ClassVar[tuple[str, ...]] = ()

    warnings: list[str] = field(default_factory=list)
    _provenance: Provenance = field(default_factory=Provenance, repr=False)

    @property
    def raters(self) -> Mapping[str, Any]:
        """Each rater's figures, by name: a mapping or a dataclass of numbers and text for each."""
        return {}

    def summary(self) -> dict[str, Any]:
        """Counts that describe this kind of result, for the sidecar."""
        return {}

    @abstractmethod
    def write(self, path: Path, **extras: Path) -> None:
        """Write the files. These paths are temporary; `save` checks them and moves them."""

    def paired(self, truth: Any) -> Any:
        """For a new kind of result: line it up with a truth, as its evaluators accept it."""
        raise OptionError(f"{type(self).__name__} does not say how it is scored.")

    def report(self, path: PathLike, background: Any = None) -> None:
        """Write one self-contained HTML page.

        Args:
            background: A scan or photograph to draw on. For several images, a folder of files
                named by image, a table of image,path or a mapping.
        """
        check_report_path(Path(path), self._provenance.files, [])
        write_page(render(self, background), Path(path), self._provenance.files)

    def _headline(self) -> list[str]:
        """A few short facts for the terminal."""
        return []

    def _remarks(self) -> list[str]:
        """Sentences on how the result came about, for the terminal and the report."""
        return [str(self.details[key]) for key in ("reason", "scope") if key in self.details]

    def _how_read(self) -> list[str]:
        """For a table, a sentence on what was found in which columns."""
        return [account_sentence(self._provenance.read)] if self._provenance.read else []

    def _finish(self) -> None:
        """Complete what the core, rather than a fuser, has to fill in."""
        return

    def _failures(self) -> Mapping[str, str]:
        """The parts that failed while the rest succeeded, and why."""
        return {}

    def _shown_parts(self) -> Shown:
        """A table of the result's parts, for the terminal."""
        return [], [], ""

    def _review(self) -> None:
        """Warn of whatever makes the finished result doubtful."""
        return

    def _shown_raters(self) -> Shown:
        """The header, rows and caption of the raters' table that people read."""
        return *self._rater_table(), ""

    def _rater_records(self) -> dict[str, dict[str, Any]]:
        raters = self.raters
        try:
            return {
                name: dict(rater if isinstance(rater, Mapping) else vars(rater))
                for name, rater in raters.items()
            }
        except (AttributeError, TypeError):
            raise PluginError(
                f"{type(self).__name__}.raters must map each rater's name to a mapping or a "
                "dataclass of figures."
            ) from None

    def _rater_table(self) -> tuple[list[str], list[list[Any]]]:
        """A header, and a row for each rater with the figures that are single values."""
        records = self._rater_records()
        is_single: dict[str, bool] = {}
        for name, value in (figure for record in records.values() for figure in record.items()):
            single = value is None or isinstance(value, numbers.Real | str | np.bool_)
            is_single[name] = is_single.get(name, True) and single
        names = [name for name, single in is_single.items() if single]
        rows = [[rater, *sidecar.plain([*map(own.get, names)])] for rater, own in records.items()]
        return ["rater", *names], rows

    def sidecar(self) -> dict[str, Any]:
        """What `save` writes beside the result, but with every confusion matrix whole."""
        return sidecar.plain(self._record())

    def _sidecar_text(self) -> str:
        if type(self).sidecar is not Result.sidecar:  # a plugin has its own
            return sidecar.to_json(self.sidecar())
        if (record := compacted(whole := self._record())) is not whole:
            record["format_version"] = sidecar.SPARSE_VERSION
        return sidecar.to_json(sidecar.plain(record))

    def _record(self) -> dict[str, Any]:
        run = self._provenance
        record = {
            "format": sidecar.FORMAT,
            "format_version": sidecar.FORMAT_VERSION,
            "version": __version__,
            "method": self.method,
            "requested_method": run.requested_method,
            "options": self.options,
            "seed": run.seed,
            "inputs": run.inputs,
            "flags": run.flags,
            "converged": self.converged,
            "iterations": self.iterations,
            "warnings": self.warnings,
            **({"read": run.read} if run.read else {}),
        }
        closing = {"details": self.details, "raters": self._rater_records()}
        # These keys mean the same in every sidecar, so a summary cannot replace them.
        figures = {
            f"summary_{key}" if key in record or key in closing else key: value
            for key, value in self.summary().items()
        }
        return record | figures | closing

    def save(self, path: PathLike, **extras: PathLike | None) -> None:
        """Write the result, its sidecar and any extra outputs: all of them, or none."""
        target = Path(path)
        others = {name: Path(value) for name, value in extras.items() if value is not None}
        self._check(target, others)
        raters = others.pop("raters", None)
        with Outputs(self._provenance.files) as outputs:
            record = self._stage(outputs, target, others)
            if raters:
                header, rows = self._rater_table()
                columns = {name: [row[i] for row in rows] for i, name in enumerate(header)}
                write_table(outputs.stage(raters), columns)
            text = self._sidecar_text() + "\n"
            outputs.stage(record).write_text(text, encoding="ascii")

    def _stage(self, outputs: Outputs, path: Path, extras: dict[str, Path]) -> Path:
        """Write all but the sidecar, and say where that belongs."""
        staged = {name: outputs.stage(extra) for name, extra in extras.items()}
        self.write(main := outputs.stage(path), **staged)
        for absent in (file for file in (main, *staged.values()) if not file.exists()):
            fault = f"{type(self).__name__}.write did not write {absent.name}."
            if type(registry.kind_of_result(self)) is not Kind:
                raise PluginError(fault)
            notices.warn(fault, PluginWarning)  # a result without a kind may name its own files
        return sidecar.sidecar_path(path)

    @classmethod
    def check_names(cls, path: Path, extras: dict[str, Path]) -> None:
        """Raise `OutputError` if an output's ending does not suit what it would hold."""
        return

    def _check(self, path: Path, extras: dict[str, Path]) -> None:
        self._check_outputs(path, extras, self._provenance.files)

    @classmethod
    def _check_extras(cls, extras: dict[str, Path]) -> None:
        names = list(cls.extra_outputs)
        if cls.raters is not Result.raters and "raters" not in names:
            names.append("raters")
        for name in extras:
            if name not in names:
                offered = ", ".join(f"--{extra.replace('_', '-')}" for extra in names) or "none"
                raise OptionError(f"This result has no --{name} output. It has: {offered}.")
        if "raters" in extras:
            check_table_name(extras["raters"])

    @classmethod
    def _check_outputs(cls, path: Path, extras: dict[str, Path], inputs: list[Path]) -> None:
        cls._check_extras(extras)
        outputs = Outputs(inputs)
        outputs.check([path])
        cls.check_names(path, extras)
        record = sidecar.sidecar_path(path)
        outputs.check([path, record, *extras.values()])
        sidecar.check_replaceable(record)


class TableFiles(Result):
    """A result whose outputs are all tables."""

    @abstractmethod
    def to_frame(self) -> "pd.DataFrame": ...

    @classmethod
    def check_names(cls, path: Path, extras: dict[str, Path]) -> None:
        for target in (path, *extras.values()):
            check_table_name(target)


def saved_record(result: Any) -> dict[str, Any]:
    """What the sidecar says, if there is one: a table cannot show its model or its empty images."""
    if isinstance(result, Result):
        return result.summary()
    if is_path(result) and sidecar.sidecar_path(Path(result)).is_file():
        with suppress(InputError):
            return sidecar.read_sidecar(sidecar.sidecar_path(Path(result)))
    return {}


def finish(
    result: Result,
    warnings: list[str],
    fuser: Fuser,
    seed: int,
    sources: list[tuple[str, Any]],
    reading: Reading,
) -> None:
    """Record where a result came from, and warn if it did not converge."""
    if not result.converged:
        cap = result.options.get("max_iter")
        advice = f" Add -p max_iter={10 * (cap or result.iterations)}."
        notices.warn(
            f"{result.method} stopped after {counted(result.iterations, 'iteration')} without "
            f"converging.{advice if 'max_iter' in result.options else ''}",
            ConvergenceWarning,
        )
    result.warnings = warnings
    result._finish()
    result._provenance = Provenance(
        requested_method=fuser.name,
        fuser=fuser,
        seed=seed,
        inputs=[describe_source(source) for _, source in sources],
        flags={name: _recorded(value) for name, value in reading.flags.given().items()},
        files=reading.files,
        read=reading._account,
    )


def _recorded(flag: Any) -> Any:
    """A flag as the sidecar shows it: data given in memory is named, not copied."""
    if isinstance(flag, Mapping) and len(flag) <= 100:
        return {key: _recorded(value) for key, value in flag.items()}
    if isinstance(flag, list | tuple) and all(is_path(v) or np.isscalar(v) for v in flag):
        return [*map(_recorded, flag)]
    return flag if isinstance(flag, numbers.Number) else describe_source(flag)


def saved_table(result: Any, reading: Reading) -> "Table":
    """A result as it is saved, so that it is scored alike from memory and from its file."""
    from fusion.formats.tables.loading import read_table  # imports pandas

    source = result.to_frame() if isinstance(result, TableFiles) else result
    return read_table(source, reading, "The result", may_be_empty=True)
