"""What every result has: a record of its run, and a safe way to disk."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from fusion.errors import OptionError
from fusion.interfaces import Outcome
from fusion.io import sidecar
from fusion.io.csv_out import check_table_name, write_table
from fusion.io.outputs import Outputs
from fusion.version import __version__

PathLike = str | os.PathLike[str]


def as_frame(columns: Mapping[str, Any]) -> Any:
    import pandas as pd

    return pd.DataFrame(columns)


@dataclass
class Provenance:
    """Where a result came from. `files` are the inputs that saving must not overwrite."""

    requested_method: str = ""
    seed: int = 0
    inputs: list[str] = field(default_factory=list)
    flags: dict[str, Any] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)


@dataclass(kw_only=True, eq=False)
class Result(Outcome, ABC):
    """A finished fusion. A new kind of result implements `write`."""

    #: The further outputs that `save` takes by keyword. All but "raters" go on to `write`.
    extra_outputs: ClassVar[tuple[str, ...]] = ()

    warnings: list[str] = field(default_factory=list)
    _provenance: Provenance = field(default_factory=Provenance, repr=False)

    @property
    def raters(self) -> Mapping[str, Any]:
        """Each rater's performance, by name."""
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
        from fusion import report

        report.check_report_path(Path(path), self._provenance.files, [])
        report.write_page(report.render(self, background), Path(path), self._provenance.files)

    def _headline(self) -> list[str]:
        """A few short facts for the terminal."""
        return []

    def _remarks(self) -> list[str]:
        """Sentences on how the result came about, for the terminal and the report."""
        return [str(self.details[key]) for key in ("reason", "scope") if key in self.details]

    def _review(self) -> None:
        """Warn of whatever makes the finished result doubtful."""
        return

    def _shown_raters(self) -> tuple[list[str], list[list[Any]], str]:
        """The header, rows and caption of the raters' table that people read."""
        return *self._rater_table(), ""

    def _rater_records(self) -> dict[str, dict[str, Any]]:
        return {
            name: dict(rater if isinstance(rater, Mapping) else vars(rater))
            for name, rater in self.raters.items()
        }

    def _rater_table(self) -> tuple[list[str], list[list[Any]]]:
        """A header, and a row for each rater with the figures that are single numbers."""
        records = self._rater_records()
        first = next(iter(records.values()), {})
        names = [name for name, v in first.items() if v is None or isinstance(v, int | float)]
        rows = [[rater, *(record[name] for name in names)] for rater, record in records.items()]
        return ["rater", *names], rows

    def sidecar(self) -> dict[str, Any]:
        """What `save` writes beside the result."""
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
            **self.summary(),
            "details": self.details,
            "raters": self._rater_records(),
        }
        return sidecar.plain(record)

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
            text = sidecar.to_json(self.sidecar()) + "\n"
            outputs.stage(record).write_text(text, encoding="ascii")

    def _stage(self, outputs: Outputs, path: Path, extras: dict[str, Path]) -> Path:
        """Write all but the sidecar, and say where that belongs."""
        staged = {name: outputs.stage(extra) for name, extra in extras.items()}
        self.write(outputs.stage(path), **staged)
        return sidecar.sidecar_path(path)

    @classmethod
    def _check_names(cls, path: Path, extras: dict[str, Path]) -> None:
        """Raise if an output's ending does not suit what it would hold."""
        return

    def _check(self, path: Path, extras: dict[str, Path]) -> None:
        self._check_outputs(path, extras, self._provenance.files)

    @classmethod
    def _check_extras(cls, extras: dict[str, Path]) -> None:
        for name in extras:
            if name not in cls.extra_outputs:
                offered = ", ".join(f"--{extra}" for extra in cls.extra_outputs) or "none"
                raise OptionError(f"This result has no --{name} output. It has: {offered}.")
        if "raters" in extras:
            check_table_name(extras["raters"])

    @classmethod
    def _check_outputs(cls, path: Path, extras: dict[str, Path], inputs: list[Path]) -> None:
        cls._check_extras(extras)
        outputs = Outputs(inputs)
        outputs.check([path])
        cls._check_names(path, extras)
        record = sidecar.sidecar_path(path)
        outputs.check([path, record, *extras.values()])
        for target in (record, *(p for p in extras.values() if p.suffix.lower() == ".json")):
            sidecar.check_replaceable(target)


class TableFiles(Result):
    """A result whose outputs are all tables."""

    @classmethod
    def _check_names(cls, path: Path, extras: dict[str, Path]) -> None:
        for target in (path, *extras.values()):
            check_table_name(target)
