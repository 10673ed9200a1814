"""Have an observation's kind fuse it, and record where the result came from."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion.core import notices
from fusion.core.errors import ConvergenceWarning, OptionError, PluginError
from fusion.core.interfaces import Observation
from fusion.core.result import Provenance
from fusion.core.text import counted
from fusion.files.reading import describe_source, is_path
from fusion.formats.images.image_sources import note_inputs
from fusion.kinds.kind import kind_of
from fusion.kinds.result import Result
from fusion.kinds.run import Run, option_files, option_images
from fusion.report.presenter import presenter_of

# A flag's mapping is copied into the sidecar only if it has no more entries than this.
_LARGEST_RECORDED_MAPPING = 100


def note_option_files(run: Run) -> None:
    """Keep any output from replacing a file that one of the method's options names."""
    run.reading.files += option_files(run)
    for source in option_images(run).values():
        note_inputs(source, run.reading)


def fuse_observation(observation: Observation, run: Run) -> Result:
    """Have an observation's kind run the method on it."""
    kind = kind_of(observation)
    image_options = list(option_images(run))
    if image_options and not kind.takes_images:
        option = image_options[0]
        raise OptionError(
            f"{run.fuser.name}: {option} is an image, which {observation.kind} cannot use."
        )
    result = kind.fuse(observation, run)
    if not isinstance(result, Result):
        raise PluginError(f"{run.fuser.name} must return a Result for {observation.kind}.")
    return result


def finish(result: Result, run: Run, sources: list[tuple[str, Any]], warnings: list[str]) -> None:
    """Complete a new result with its warnings and its provenance.

    Args:
        result: What the kind's `fuse` returned.
        run: The run that made it.
        sources: The inputs, by name.
        warnings: The list in which the run's warnings are being recorded.
    """
    if not result.converged:
        _warn_of_no_convergence(result)
    result.warnings = warnings
    presenter_of(result).prepare()
    flags = run.reading.flags.given()
    result.internal.provenance = Provenance(
        requested_method=run.fuser.name,
        fuser=run.fuser,
        seed=run.context.seed,
        inputs=[describe_source(source) for _, source in sources],
        flags={name: _as_recorded(value) for name, value in flags.items()},
        files=run.reading.files,
        table_account=run.reading.internal.table_account,
    )


def _warn_of_no_convergence(result: Result) -> None:
    steps = counted(result.iterations, "iteration")
    message = f"{result.method} stopped after {steps} without converging."
    if "max_iter" in result.options:
        cap = result.options["max_iter"] or result.iterations
        message += f" Add -p max_iter={10 * cap}."
    notices.warn(message, ConvergenceWarning)


def _as_recorded(value: Any) -> Any:
    """Convert a flag's value for the sidecar. Data in memory is named, and not copied."""
    if isinstance(value, Mapping) and len(value) <= _LARGEST_RECORDED_MAPPING:
        return {key: _as_recorded(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and all(is_path(v) or np.isscalar(v) for v in value):
        return [_as_recorded(item) for item in value]
    if isinstance(value, numbers.Number):
        return value
    return describe_source(value)
