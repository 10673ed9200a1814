"""The base class of every result, and the safe way in which one is saved."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fusion.core import notices
from fusion.core.errors import InputError, OptionError, PluginError, PluginWarning
from fusion.core.result import ResultBase
from fusion.files import sidecar
from fusion.files.confusions import compacted
from fusion.files.outputs import Outputs
from fusion.files.reading import PathLike, Reading, is_path
from fusion.files.study_sidecar import record_in_study
from fusion.formats.tables.writing import check_table_name, write_table
from fusion.kinds.kind import is_declared, kind_of_result
from fusion.kinds.output_checks import RATERS, check_output_files
from fusion.kinds.reporting import check_report_path, render_report, write_report
from fusion.report.presenter import presenter_of
from fusion.version import __version__

if TYPE_CHECKING:
    import pandas as pd

    from fusion.formats.tables.table import Table


@dataclass(kw_only=True, eq=False)
class Result(ResultBase, ABC):
    """A finished fusion. A new kind of result implements `write`.

    Attributes:
        method: The name of the method that made it. For `auto`, that is the one it chose.
        options: The values of that method's options.
        converged: False if the method stopped at its iteration cap.
        iterations: How many iterations it ran, or 0 if it does not iterate.
        details: Whatever else the method recorded.
        warnings: The text of each warning that the run gave.

    Example:
        >>> import numpy as np
        >>> import fusion
        >>> masks = [np.array([[0, 1, 1]]), np.array([[0, 1, 1]]), np.array([[0, 0, 1]])]
        >>> result = fusion.fuse(masks, method="vote")
        >>> result.save("consensus.nii.gz", raters="raters.csv")
        >>> result.sidecar()["method"]
        'vote'
    """

    @abstractmethod
    def write(self, path: Path, **extras: Path) -> None:
        """Write exactly these files. The paths are temporary: `save` checks and moves them.

        Args:
            path: The result's file.
            **extras: The file of each extra output that the user asked for.
        """

    def paired(self, truth: Any) -> Any:
        """Line the result up with a truth, for its evaluators. Use it if there is no `Kind`.

        Args:
            truth: The truth, as the user gave it.
        """
        raise OptionError(f"{type(self).__name__} does not say how it is scored.")

    def report(self, path: PathLike, background: Any = None) -> None:
        """Write one self-contained HTML page about the result.

        Args:
            path: The page. Its name must end in .html.
            background: A scan or photograph to draw on. For several images, it is a folder of
                files named by image, a table of image,path or a mapping.
        """
        inputs = self.internal.provenance.files
        check_report_path(Path(path), inputs, [])
        write_report(render_report(self, background), Path(path), inputs)

    def sidecar(self) -> dict[str, Any]:
        """Return the record that `save` writes beside the result, with confusion matrices whole."""
        return sidecar.plain(_sidecar_record(self))

    def save(self, path: PathLike, **extras: PathLike | None) -> None:
        """Write the result, its sidecar and any extra outputs: all of them, or none.

        Args:
            path: The result's file. Its ending chooses the format.
            **extras: A path for each extra output that is wanted, such as `raters="raters.csv"`.
                `extra_outputs` lists them.

        Raises:
            FusionError: A file cannot be written, or would replace an input.
        """
        target = Path(path)
        extra_paths = given_paths(extras)
        inputs = self.internal.provenance.files
        check_output_files(type(self), target, extra_paths, inputs)
        raters_path = extra_paths.pop(RATERS, None)
        with Outputs(inputs) as outputs:
            stage_result(self, outputs, target, extra_paths)
            stage_records(self, outputs, sidecar.sidecar_path(target), raters_path)


class TableFiles(Result):
    """A result whose outputs are all tables."""

    @abstractmethod
    def to_frame(self) -> "pd.DataFrame":
        """Return the result's table as a data frame."""

    @classmethod
    def check_names(cls, path: Path, extras: dict[str, Path]) -> None:
        for target in (path, *extras.values()):
            check_table_name(target)


def given_paths(paths: Mapping[str, PathLike | None]) -> dict[str, Path]:
    """Convert the values to paths, and leave out those that are None."""
    return {name: Path(path) for name, path in paths.items() if path is not None}


def stage_result(result: Result, outputs: Outputs, path: Path, extras: dict[str, Path]) -> None:
    """Have a result write its files among the `outputs`, and check that it wrote each one."""
    staged_extras = {name: outputs.stage(extra) for name, extra in extras.items()}
    staged_result = outputs.stage(path)
    result.write(staged_result, **staged_extras)
    for file in (staged_result, *staged_extras.values()):
        if not file.exists():
            fault = f"{type(result).__name__}.write did not write {file.name}."
            if is_declared(kind_of_result(result)):
                raise PluginError(fault)
            notices.warn(fault, PluginWarning)  # A result without a kind may name its own files.


def stage_records(
    result: Result, outputs: Outputs, sidecar_file: Path, raters_path: Path | None
) -> None:
    """Write the sidecar among the `outputs`, and the raters' table if it has a path."""
    if raters_path is not None:
        header, rows, _ = presenter_of(result).rater_figures()
        columns = {name: [row[place] for row in rows] for place, name in enumerate(header)}
        write_table(outputs.stage(raters_path), columns)
    outputs.stage(sidecar_file).write_text(sidecar_text(result) + "\n", encoding="ascii")


def sidecar_text(result: Result) -> str:
    """Return the sidecar's text, as it is stored."""
    return sidecar.to_json(_stored_record(result))


def _stored_record(result: Result) -> dict[str, Any]:
    """Return the sidecar as it is stored, which has large confusion matrices in sparse form."""
    has_plugins_sidecar = type(result).sidecar is not Result.sidecar
    if has_plugins_sidecar:
        return result.sidecar()
    whole = _sidecar_record(result)
    record = compacted(whole)
    if record is not whole:
        record["format_version"] = sidecar.SPARSE_VERSION
    return record


def _sidecar_record(result: Result) -> dict[str, Any]:
    """Gather what the sidecar holds: the run, then the kind's summary, then details and raters."""
    # These come first because a lazy result settles its method and details while it makes them.
    raters = presenter_of(result).rater_records()
    summary = result.summary()

    provenance = result.internal.provenance
    record = {
        "format": sidecar.FORMAT,
        "format_version": sidecar.FORMAT_VERSION,
        "version": __version__,
        "method": result.method,
        "requested_method": provenance.requested_method,
        "options": result.options,
        "seed": provenance.seed,
        "inputs": provenance.inputs,
        "flags": provenance.flags,
        "converged": result.converged,
        "iterations": result.iterations,
        "warnings": result.warnings,
    }
    if provenance.table_account:
        record["read"] = provenance.table_account
    closing = {"details": result.details, "raters": raters}
    # These keys mean the same in every sidecar, so a summary may not replace them.
    reserved = record.keys() | closing.keys()
    for key, value in summary.items():
        record[f"summary_{key}" if key in reserved else key] = value
    return record | closing


def as_frame(columns: Mapping[str, Any]) -> "pd.DataFrame":
    """Make a data frame of columns. pandas is imported only now, as that is slow."""
    import pandas as pd

    return pd.DataFrame(columns)


def with_carried(columns: Mapping[str, Any], carried: Mapping[str, Any]) -> dict[str, Any]:
    """Add the input's columns that describe a result's rows. A name that clashes gets `input_`."""
    joined = dict(columns)
    for name, values in carried.items():
        joined[f"input_{name}" if name in columns else name] = values
    return joined


def saved_record(result: Any) -> dict[str, Any]:
    """Return a result's summary, or a saved result's sidecar, or nothing if it has none.

    Scoring needs it for what a table cannot show, such as a model or the images with no rows. A
    study's file has its record in the study's sidecar.
    """
    if isinstance(result, Result):
        return result.summary()
    if is_path(result):
        sidecar_file = sidecar.sidecar_path(Path(result))
        if sidecar_file.is_file():
            with suppress(InputError):
                return sidecar.read_sidecar(sidecar_file)
        return record_in_study(Path(result))
    return {}


def saved_table(result: Any, reading: Reading) -> "Table":
    """Return a result's table as it is saved, so that it scores alike from memory and from disk."""
    from fusion.formats.tables.loading import read_table  # imports pandas

    source = result.to_frame() if isinstance(result, TableFiles) else result
    return read_table(source, reading, "The result", may_be_empty=True)
